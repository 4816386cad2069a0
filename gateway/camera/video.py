"""The mean colors of a video file, as fast as it can be decoded."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from gateway.camera.errors import require_opencv
from gateway.common.readings import Samples

VIDEO_SUFFIXES = frozenset({".3gp", ".avi", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".webm", ".wmv"})


class VideoColors:
    """Iterates over `rgb` samples whose `device_t` starts at 0. Raises `CameraError` for a bad file.

    With `finger` the whole frame is averaged, and no face is looked for. `warnings` is complete once an
    iteration has ended.
    """

    def __init__(self, path: Path, *, finger: bool = False) -> None:
        require_opencv()
        from gateway.camera.frames import FrameReader

        self._path = path
        self._finger = finger
        self.progress = 0.0
        self.warnings: list[str] = []
        FrameReader(path).close()

    def __iter__(self) -> Iterator[Samples]:
        from gateway.camera.frames import FrameReader
        from gateway.camera.meter import measure

        with closing(FrameReader(self._path)) as capture:
            for samples in measure(capture, finger=self._finger):
                self.progress = capture.progress
                yield samples
            self.progress = 1.0
            self.warnings = capture.warnings
