"""WFDB records that are compressed with FLAC or have several segments, through the wfdb package."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from gateway.recordings.channels import Channel, choose_tracks
from gateway.recordings.formats.library import worded
from gateway.recordings.recording import Notes, Recording, Span, Wanted

_KIND = "WFDB record (FLAC, or several segments)"
_FRAMES_AT_ONCE = 1 << 18


def open_with_library(path: Path, wanted: Wanted) -> Recording:
    name = str(path.absolute().with_suffix(""))
    with worded(_KIND):
        import wfdb

        header = wfdb.rdheader(name, rd_segments=True)
        if not header.sig_len:
            raise ValueError("its header does not give its length")
        # The first segment lists every signal, also where they come and go.
        layout = next(filter(None, header.segments)) if isinstance(header, wfdb.MultiRecord) else header
        channels = [
            Channel(label or "", unit or "", float(header.fs * (per_frame or 1)))
            for label, unit, per_frame in zip(
                layout.sig_name, layout.units, layout.samps_per_frame, strict=True
            )
        ]
        read = partial(_read, name, int(header.sig_len), channels)
        start = header.base_datetime if header.base_date and 1971 < header.base_date.year < 2300 else None
    notes = Notes()
    return Recording(choose_tracks(channels, read, wanted, notes), notes, start=start)


def _read(
    name: str, frames: int, channels: Sequence[Channel], indexes: Sequence[int], notes: Notes
) -> Iterator[Span]:
    rate_hz, done = channels[indexes[0]].rate_hz, 0
    for start in range(0, frames, _FRAMES_AT_ONCE):
        with worded(_KIND):
            import wfdb

            stop = min(frames, start + _FRAMES_AT_ONCE)
            record = wfdb.rdrecord(name, start, stop, list(indexes), smooth_frames=False)
            values = np.column_stack(record.e_p_signal).astype(np.float64)
        notes.progress = stop / frames
        yield Span(done / rate_hz, rate_hz, values)
        done += len(values)
