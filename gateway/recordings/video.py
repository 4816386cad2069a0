"""The colors of video frames, from a video or from a table, as a recording."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from gateway.camera.errors import CameraError
from gateway.camera.grid import RATE_HZ, ColorGrid
from gateway.camera.video import VideoColors
from gateway.common.readings import Samples
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import Notes, Recording, Span, Track
from processors.blocks import Floats


def open_video(path: Path, *, finger: bool) -> Recording:
    try:
        colors = VideoColors(path, finger=finger)
    except CameraError as error:
        raise RecordingError(str(error)) from error
    return Recording([Track("rgb", "counts", RATE_HZ, partial(_read, colors))], Notes())


def frame_spans(pieces: Iterable[tuple[Floats, Floats]]) -> Iterator[Span]:
    """Frames really are taken unevenly, so pieces of (times in seconds, colors) are put on an even grid."""

    def on_grid() -> Iterator[Samples]:
        grid = ColorGrid()
        for times, colors in pieces:
            for t, color in zip(times.tolist(), colors.tolist(), strict=True):
                yield from grid.add(t, color)
        yield from grid.flush()

    return _spans(on_grid())


def _read(colors: VideoColors, notes: Notes) -> Iterator[Span]:
    try:
        for span in _spans(colors):
            notes.progress = colors.progress
            yield span
    except CameraError as error:
        raise RecordingError(str(error)) from error
    notes.warnings |= {warning: warning for warning in colors.warnings}


def _spans(readings: Iterable[Samples]) -> Iterator[Span]:
    origin: float | None = None
    due = 0.0
    for samples in readings:
        stamp = samples.device_t or 0.0
        restart = origin is not None and stamp - origin < due - 1 / RATE_HZ
        if origin is None or restart:
            origin = stamp - due
        yield Span(
            stamp - origin, RATE_HZ, samples.values, fault=samples.fault, after="restarted" if restart else ""
        )
        due = stamp - origin + len(samples.values) / RATE_HZ
