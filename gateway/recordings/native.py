"""What reading Pulsegate's own CSV and EDF+ files has in common."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import LATEST_START_S, Notes, Recording, Span, Track, Wanted
from processors.blocks import Signal
from processors.profiles import PROFILES

_EARLIEST_START_S = 5e8  # a recording of a file, not of a sensor, starts at 0
_MAIN_FIRST: tuple[Signal, ...] = ("ecg", "ppg", "rgb", "bpm", "rr", "resp", "acc", "temp", "eda", "worn")


def check_version(found: str, known: int) -> None:
    if found != str(known):
        raise RecordingError(f"this recording has format version {found[:20]}; this Pulsegate reads {known}")


def native_recording(tracks: Sequence[Track], profile: str, wanted: Wanted, zero_t: float) -> Recording:
    """Every signal, from the first sample of any. `zero_t` is the Unix time of the file's 0, or NaN."""
    ordered = sorted(
        tracks, key=lambda track: (track.signal != wanted.signal, _MAIN_FIRST.index(track.signal))
    )
    starts = [span.t for track in ordered if (span := next(track.read(Notes()), None))]
    if not starts:
        raise RecordingError("there are no samples in this file")
    if wanted.column is not None:
        ordered.insert(0, ordered.pop(names.find_column([track.signal for track in ordered], wanted.column)))
    shifted = [replace(track, read=partial(_read_from, track, min(starts))) for track in ordered]
    start_t = zero_t + min(starts)
    start = datetime.fromtimestamp(start_t) if _EARLIEST_START_S < start_t < LATEST_START_S else None
    return Recording(shifted, Notes(), profile if profile in PROFILES else "generic", start)


def _read_from(track: Track, origin: float, notes: Notes) -> Iterator[Span]:
    return (replace(span, t=span.t - origin) for span in track.read(notes))
