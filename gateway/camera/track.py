"""Follows one face from frame to frame, to a fraction of a pixel.

A detector's box jitters by several pixels, which changes the mean color by more than the pulse does. So the
box only starts a track, and optical flow moves it from there.
"""

import cv2
import numpy as np
from cv2.typing import MatLike
from numpy.typing import NDArray

from gateway.camera.faces import Box
from processors.blocks import Floats

_MOST_POINTS = 40
_FEWEST_POINTS = 6
_ROUND_TRIP_PX = 1.0  # a point that is followed there and back must return this close


class FaceTrack:
    """`pose` is the 3x3 similarity that takes the unit square, centered on 0, to the face in the frame."""

    def __init__(self, gray: MatLike, box: Box) -> None:
        self.pose: Floats = np.array([[box.size, 0, box.x], [0, box.size, box.y], [0, 0, 1]])
        self._gray = gray
        self._points = self._corners()

    @property
    def box(self) -> Box:
        return Box(float(self.pose[0, 2]), float(self.pose[1, 2]), float(np.hypot(*self.pose[:2, 0])))

    def follow(self, gray: MatLike) -> float | None:
        """How far the face has moved, in its own widths, or None if it cannot be followed."""
        if len(self._points) < _FEWEST_POINTS or gray.shape != self._gray.shape:
            return None
        # Optical flow takes a change of light for movement, so the last frame is given the new exposure.
        before = cv2.convertScaleAbs(self._gray, alpha=self._light(gray) / self._light(self._gray))
        there, found = _flow(before, gray, self._points)
        back, returned = _flow(gray, before, there)
        kept = found & returned & (np.linalg.norm(back - self._points, axis=1) < _ROUND_TRIP_PX)
        if kept.sum() < max(_FEWEST_POINTS, len(kept) / 3):
            return None
        step, _ = cv2.estimateAffinePartial2D(self._points[kept], there[kept], ransacReprojThreshold=1.5)
        if step is None or not 0.8 < np.hypot(*step[:, 0]) < 1.25:
            return None
        last = self.pose
        self.pose = np.vstack([step, [0, 0, 1]]) @ last
        self._gray, self._points = gray, there[kept]
        if len(self._points) < _MOST_POINTS / 2:
            self._points = self._corners()
        shift, turn = self.pose[:2, 2] - last[:2, 2], self.pose[:2, 0] - last[:2, 0]
        return float(np.hypot(*shift) + np.hypot(*turn) / 2) / self.box.size

    def upright(self, gray: MatLike, size: int = 96) -> MatLike:
        """The face and its surroundings, turned as it was when the track began."""
        view = self.pose @ np.array([[1.6 / size, 0, -0.8], [0, 1.6 / size, -0.8], [0, 0, 1]])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(gray, view[:2], (size, size), flags=flags, borderMode=cv2.BORDER_REPLICATE)

    def _light(self, gray: MatLike) -> float:
        return cv2.mean(self.upright(gray, 32)[8:24, 8:24])[0] + 0.5

    def _corners(self) -> MatLike:
        box = self.box
        inside = np.zeros_like(self._gray)
        axes = (round(0.36 * box.size), round(0.45 * box.size))
        cv2.ellipse(inside, (round(box.x), round(box.y)), axes, 0, 0, 360, (255,), cv2.FILLED)
        corners = cv2.goodFeaturesToTrack(self._gray, _MOST_POINTS, 0.01, box.size / 20, mask=inside)
        return np.empty((0, 2), np.float32) if corners is None else corners.reshape(-1, 2)


def _flow(before: MatLike, after: MatLike, points: MatLike) -> tuple[MatLike, NDArray[np.bool_]]:
    moved, found, _ = cv2.calcOpticalFlowPyrLK(before, after, points, points.copy(), winSize=(15, 15))
    return moved, found.ravel().astype(bool)
