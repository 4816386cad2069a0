"""Frames and their timestamps, from a webcam or a file."""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
from cv2.typing import MatLike

from gateway.camera.errors import CameraError

_MOST_PIXELS = 8192 * 4320
_WEBCAM = {cv2.CAP_PROP_FRAME_WIDTH: 640, cv2.CAP_PROP_FRAME_HEIGHT: 480, cv2.CAP_PROP_FPS: 30}


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    t_s: float  # from the first frame
    bgr: MatLike


class FrameReader:
    """An open file (a `Path`) or webcam (its number or device name). Iterate over it once, then close it."""

    def __init__(self, source: int | str | Path, *, loop: bool = False) -> None:
        # Failures are reported by name below; the decoders' own chatter would only bury that.
        os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
        cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
        cv2.setNumThreads(1)  # on frames this small, more threads cost more than they gain
        self._source = source
        self._loop = loop
        self._video = _open_file(source) if isinstance(source, Path) else _open_webcam(source)
        self.progress = 0.0
        self.warnings: list[str] = []

    def close(self) -> None:
        self._video.release()

    def __iter__(self) -> Iterator[Frame]:
        return self._file_frames(self._source) if isinstance(self._source, Path) else self._webcam_frames()

    def _file_frames(self, path: Path) -> Iterator[Frame]:
        rate_hz = self._video.get(cv2.CAP_PROP_FPS)
        step_s = 1 / rate_hz if rate_hz > 0 else 1 / 30
        length_s = self._video.get(cv2.CAP_PROP_FRAME_COUNT) * step_s
        t_s, last_stamp_s = -step_s, float("inf")
        while True:
            read, bgr = self._video.read()
            if not read and self._loop:
                self.close()
                self._video = _open_file(path)
                read, bgr = self._video.read()
            if not read:
                break
            stamp_s = self._video.get(cv2.CAP_PROP_POS_MSEC) / 1000
            t_s += stamp_s - last_stamp_s if stamp_s > last_stamp_s else step_s
            last_stamp_s = stamp_s
            self.progress = min(t_s / length_s, 1.0) if length_s > 0 else 0.0
            yield Frame(t_s, bgr)
        if t_s < 0:
            raise CameraError(f"{path} has no frame that can be decoded. Convert it to H.264 in an MP4 file.")
        if t_s < 0.9 * length_s - 1:
            self.warnings = [f"The video is damaged: only {t_s:.0f} s of {length_s:.0f} s could be decoded."]

    def _webcam_frames(self) -> Iterator[Frame]:
        t_s = 0.0
        last: tuple[float, float] | None = None
        while True:
            read, bgr = self._video.read()
            if not read:
                raise CameraError(f"Camera {self._source} sends no frames. Is it unplugged, or in use?")
            stamp_s, arrival_s = self._video.get(cv2.CAP_PROP_POS_MSEC) / 1000, time.perf_counter()
            if last is not None:
                # The driver's stamp tells when the frame was taken, but not every system gives one.
                t_s += stamp_s - last[0] if stamp_s > last[0] > 0 else arrival_s - last[1]
            last = (stamp_s, arrival_s)
            yield Frame(t_s, bgr)


def _open_file(path: Path) -> cv2.VideoCapture:
    try:
        if not path.is_file():
            raise CameraError(f"{path} is not a file.")
        with path.open("rb") as file:
            if not file.read(1):
                raise CameraError(f"{path} is empty.")
        # An absolute name cannot be taken for a URL. OpenCV takes only names that are valid Unicode.
        name = str(path.absolute()).encode().decode()
    except OSError as error:
        raise CameraError(f"{path} cannot be read: {error.strerror}.") from error
    except UnicodeError as error:
        raise CameraError(f"The name {path.name!a} is not valid Unicode. Rename the video.") from error
    video = cv2.VideoCapture(name, cv2.CAP_FFMPEG, [cv2.CAP_PROP_N_THREADS, 1])
    if not video.isOpened():
        raise CameraError(f"{path} is not a video that can be decoded. It may be damaged or cut short.")
    width, height = video.get(cv2.CAP_PROP_FRAME_WIDTH), video.get(cv2.CAP_PROP_FRAME_HEIGHT)
    if width * height > _MOST_PIXELS:
        video.release()
        raise CameraError(f"{path} has frames of {width:.0f}x{height:.0f}; the limit is 8192x4320.")
    return video


def _open_webcam(source: int | str) -> cv2.VideoCapture:
    video = cv2.VideoCapture(source) if isinstance(source, int) else cv2.VideoCapture(source, cv2.CAP_V4L2)
    if not video.isOpened():
        raise CameraError(
            f"Camera {source} cannot be opened. Check that it is plugged in, that no other program uses it, "
            "and that this user may use it (on Linux, the 'video' group)."
        )
    for setting, value in _WEBCAM.items():
        video.set(setting, value)
    return video
