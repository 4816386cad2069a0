"""Files of labelled channels that a library reads: WAV, XDF and BIOPAC's own."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gateway.recordings import intervals, names
from gateway.recordings.channels import Channel, choose_tracks
from gateway.recordings.errors import RecordingError
from gateway.recordings.files import open_file
from gateway.recordings.formats.library import whole_file, worded
from gateway.recordings.recording import Notes, Recording, Span, Wanted
from gateway.recordings.table import clock
from gateway.recordings.table.cells import tame
from gateway.recordings.table.grid import plain_rows
from gateway.recordings.table.pace import Pace, measure_pace
from processors.blocks import Floats

_SAMPLES_AT_ONCE = 1 << 15
_FULL_SCALE = 1 << 15  # so that 16-bit sound comes as the counts that were stored


def open_sound(path: Path, wanted: Wanted) -> Recording:
    with open_file(path) as file, worded("sound file"):
        import soundfile

        info = soundfile.info(file.stream)
    notes = Notes()
    channels = [Channel("", "", float(info.samplerate))] * info.channels
    return Recording(choose_tracks(channels, partial(_read_sound, path), wanted, notes), notes)


def _read_sound(path: Path, indexes: Sequence[int], notes: Notes) -> Iterator[Span]:
    with open_file(path) as file, worded("sound file"):
        import soundfile

        with soundfile.SoundFile(file.stream) as sound:
            done, rate_hz = 0, float(sound.samplerate)
            while len(values := sound.read(_SAMPLES_AT_ONCE, always_2d=True)):
                notes.progress = file.progress
                yield Span(done / rate_hz, rate_hz, tame(_FULL_SCALE * values[:, indexes]))
                done += len(values)


def open_acq(path: Path, wanted: Wanted) -> Recording:
    with whole_file(path, "BIOPAC file") as stream:
        import bioread

        content = bioread.read(stream)
        if content is None or any(one.raw_data is None for one in content.channels):
            raise ValueError("its samples cannot be found")
        channels = [Channel(one.name, one.units, float(one.samples_per_second)) for one in content.channels]

    def read(indexes: Sequence[int], notes: Notes) -> Iterator[Span]:
        chosen, rate_hz = [content.channels[at] for at in indexes], channels[indexes[0]].rate_hz
        for start, values in _pieces([one.raw_data for one in chosen], notes):
            scales, offsets = [one.raw_scale_factor for one in chosen], [one.raw_offset for one in chosen]
            yield Span(start / rate_hz, rate_hz, tame(values * np.array(scales) + np.array(offsets)))

    notes = Notes()
    return Recording(choose_tracks(channels, read, wanted, notes), notes)


def open_xdf(path: Path, wanted: Wanted) -> Recording:
    """The streams keep their own timestamps, so that lost samples show as gaps."""
    channels: list[Channel] = []
    series: list[tuple[Floats, np.ndarray, Pace]] = []
    beats: list[tuple[Floats, Floats]] = []
    with whole_file(path, "XDF file") as stream:
        import pyxdf

        logging.getLogger("pyxdf").setLevel(logging.ERROR)  # it warns of every stream without clock offsets
        for number, one in enumerate(pyxdf.load_xdf(stream, dejitter_timestamps=False)[0]):
            stamps, table = np.asarray(one["time_stamps"], np.float64), one["time_series"]
            if not isinstance(table, np.ndarray) or (pace := measure_pace(stamps[:20_000])) is None:
                continue
            pace = clock.refine(pace, stamps[:20_000] - stamps[0])
            for (label, unit), values in zip(_xdf_labels(one["info"], table.shape[1]), table.T, strict=True):
                if names.is_intervals(label) and (scale := intervals.ms_per_unit(values.astype(np.float64))):
                    beats.append((values.astype(np.float64) * scale, stamps))
                else:
                    channels.append(Channel(label, unit, round(1 / pace.step, 9), stream=number))
                    series.append((stamps, values, pace))

    def read(indexes: Sequence[int], notes: Notes) -> Iterator[Span]:
        stamps, _, pace = series[indexes[0]]
        pieces = _pieces([series[at][1] for at in indexes], notes)
        return clock.follow(((stamps[at : at + len(part)], part) for at, part in pieces), pace, notes)

    notes = Notes()
    try:
        if not channels:
            raise RecordingError("this XDF file holds no stream of samples")
        return Recording(choose_tracks(channels, read, wanted, notes), notes)
    except RecordingError:
        if not beats or wanted.column is not None or wanted.signal not in (None, "rr"):
            raise
    return intervals.interval_recording(beats[0][0], notes, beats[0][1])


def _xdf_labels(info: Any, count: int) -> list[tuple[str, str]]:
    """Labels and units. A stream's type or name stands before a label that says nothing."""

    def first(tree: Any, key: str) -> Any:
        return tree[key][0] if isinstance(tree, dict) and tree.get(key) else None

    described = (first(first(info, "desc"), "channels") or {}).get("channel", [])
    stream = [first(info, "type") or "", first(info, "name") or ""]
    found = []
    for at in range(count):
        channel = described[at] if at < len(described) else None
        label = first(channel, "label") or (str(at + 1) if count > 1 else "")
        if names.role_of(label) == "unknown" and not names.is_intervals(label):
            kinds = [first(channel, "type") or "", *stream]
            kind = next((kind for kind in kinds if names.role_of(kind) != "unknown"), stream[1])
            label = f"{kind} {label}".strip()
        found.append((label, first(channel, "unit") or ""))
    return found


def _pieces(columns: Sequence[np.ndarray], notes: Notes) -> Iterator[tuple[int, Floats]]:
    count = min(map(len, columns))
    for start in range(0, count, _SAMPLES_AT_ONCE):
        notes.progress, stop = start / count, min(count, start + _SAMPLES_AT_ONCE)
        yield start, plain_rows([column[start:stop] for column in columns]).values
