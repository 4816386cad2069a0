"""Turns each frame into one color, or into the reason why it has none worth using."""

import math
from collections.abc import Iterable, Iterator

import cv2
import numpy as np
from cv2.typing import MatLike

from gateway.camera.faces import Box, FaceFinder
from gateway.camera.frames import Frame
from gateway.camera.grid import ColorGrid
from gateway.camera.skin import Skin
from gateway.camera.track import FaceTrack
from gateway.common.readings import Samples
from processors.blocks import Floats
from processors.camera.scene import is_dark, is_fingertip

_MOST_PIXELS = 1280 * 720 / 2  # larger frames are reduced by a whole factor
_SEARCH_EVERY_S = 0.5
_UNSEEN_S = 3.0  # a track that the detector does not confirm for this long is not on a face
_CROWD_SEARCHES = 2  # in a row, to begin or to end "two_faces"
_MOST_WIDTHS_PER_S = 0.8
_SPEED_SMOOTHING_S = 0.4
_FINGER_DETAIL = 4.0  # mean step between neighboring pixels of a thumbnail; a finger is out of focus


def measure(frames: Iterable[Frame], *, finger: bool = False) -> Iterator[Samples]:
    """The `rgb` samples of these frames."""
    meter, grid = Meter(finger=finger), ColorGrid()
    for frame in frames:
        color, fault = meter.read(frame)
        yield from grid.add(frame.t_s, color.tolist(), fault)
    yield from grid.flush()


class Meter:
    """Averages the whole frame if a fingertip covers the lens, and otherwise the skin of the one face."""

    def __init__(self, *, finger: bool = False) -> None:
        self._finder = None if finger else FaceFinder()
        self._face: tuple[FaceTrack, Skin] | None = None
        self._gain: Floats = np.ones(3)
        self._last_s = self._searched_s = self._seen_s = -math.inf
        self._crowd = 0
        self._crowded = False
        self._speed = 0.0

    def read(self, frame: Frame) -> tuple[Floats, str]:
        """Mean red, green and blue, and the fault if there is one."""
        bgr = _reduced(frame.bgr, math.ceil(math.sqrt(frame.bgr.size / 3 / _MOST_PIXELS)))
        whole = np.array(cv2.mean(bgr)[2::-1])
        if self._finder is None or (is_fingertip(whole) and _is_blurred(bgr)):
            self._face = None
            return whole, ""
        step_s, self._last_s = frame.t_s - self._last_s, frame.t_s
        gray = _reduced(cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY), 2)
        self._follow(gray, step_s)
        if frame.t_s - self._searched_s >= _SEARCH_EVERY_S:
            self._search(self._finder, bgr, gray, frame.t_s)
        color = self._color(bgr)
        if is_dark(whole if color is None else color):
            return whole, "too_dark"
        if self._crowded:
            return whole, "two_faces"
        if color is None:
            # A face that the tracker loses is moving too fast, unless the next search misses it too.
            return whole, "motion" if self._seen_s == self._searched_s else "no_face"
        return color * self._gain, "motion" if self._speed > _MOST_WIDTHS_PER_S else ""

    def _follow(self, gray: MatLike, step_s: float) -> None:
        if self._face is None:
            return
        moved = self._face[0].follow(gray)
        if moved is None:
            self._face, self._speed = None, 2 * _MOST_WIDTHS_PER_S
        elif step_s > 0:
            self._speed += (moved / step_s - self._speed) * -math.expm1(-step_s / _SPEED_SMOOTHING_S)

    def _search(self, finder: FaceFinder, bgr: MatLike, gray: MatLike, t_s: float) -> None:
        boxes = finder.find(gray)
        self._searched_s = t_s
        self._crowd = min(max(self._crowd + (1 if len(boxes) > 1 else -1), 0), _CROWD_SEARCHES)
        if self._crowd in (0, _CROWD_SEARCHES):
            self._crowded = self._crowd > 0
        if self._face is None:
            if boxes:
                self._begin(bgr, gray, boxes[0], t_s)
                self._gain = np.ones(3)
            return
        track = self._face[0]
        same = next(filter(track.box.overlaps, boxes), None)
        if same is not None and _has_drifted(track.box, same):
            before = self._color(bgr)
            self._begin(bgr, gray, same, t_s)
            after = self._color(bgr)
            if before is not None and after is not None:  # other pixels must not look like a change of color
                self._gain = np.clip(self._gain * (before + 1) / (after + 1), 0.8, 1.25)
        elif same is not None or finder.find(track.upright(gray)):
            self._seen_s = t_s
        elif t_s - self._seen_s > _UNSEEN_S:
            self._face = None

    def _begin(self, bgr: MatLike, gray: MatLike, box: Box, t_s: float) -> None:
        track = FaceTrack(gray, box)
        self._face, self._seen_s = (track, Skin(bgr, _doubled(track.pose))), t_s

    def _color(self, bgr: MatLike) -> Floats | None:
        return None if self._face is None else self._face[1].mean(bgr, _doubled(self._face[0].pose))


def _reduced(image: MatLike, factor: int) -> MatLike:
    height, width = image.shape[0] // factor, image.shape[1] // factor
    if factor == 1 or min(height, width) == 0:
        return image
    whole_cells = image[: height * factor, : width * factor]
    return cv2.resize(whole_cells, (width, height), interpolation=cv2.INTER_AREA)


def _doubled(pose: Floats) -> Floats:
    """Faces are followed at half the size at which their color is measured."""
    return np.diag([2.0, 2.0, 1.0]) @ pose


def _is_blurred(bgr: MatLike) -> bool:
    thumbnail = cv2.resize(bgr, (32, 32), interpolation=cv2.INTER_AREA).astype(np.float64)
    return float(abs(np.diff(thumbnail, 2, axis=1)).mean()) < _FINGER_DETAIL


def _has_drifted(track: Box, found: Box) -> bool:
    apart = math.hypot(track.x - found.x, track.y - found.y) / found.size
    return apart > 0.15 or not 0.75 < track.size / found.size < 1.33
