"""A real face with a known pulse added, photographs of it, and the cost of a 640x480 video.

python -m benchmarks.camera.videos
"""

import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from cv2.typing import MatLike

from benchmarks.camera.traces import heart_rates
from datasets.folder import data_folder
from gateway.camera.frames import FrameReader
from gateway.camera.video import VideoColors

_BLOOD_BGR = np.array([0.53, 0.77, 0.33])  # de Haan and van Leest 2014
_SECONDS = 20
_SIZE = (640, 480)


@dataclass(frozen=True, slots=True)
class Scene:
    name: str
    codec: str
    still: bool = True  # the first frame over and over, which has no pulse of its own
    bpm: float = 0.0
    depth: float = 0.0
    disturbed: bool = False  # light that drifts by 8% and flickers by 3%, and a head that sways by 12 px
    noise: float = 0.0


_SCENES = (
    Scene("video, 90 bpm added at 2%", "mp4v", still=False, bpm=90, depth=0.02, disturbed=True),
    Scene("photograph, 72 bpm added at 1%", "mp4v", bpm=72, depth=0.01, disturbed=True, noise=2),
    Scene("photograph, 132 bpm added at 0.5%", "MJPG", bpm=132, depth=0.005, disturbed=True, noise=2),
    Scene("photograph", "mp4v"),
    Scene("photograph with noise", "mp4v", noise=4),
    Scene("photograph, disturbed", "mp4v", disturbed=True),
    Scene("photograph with noise, disturbed", "MJPG", disturbed=True, noise=2),
)


def _write(path: Path, scene: Scene, faces: Sequence[MatLike]) -> None:
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*scene.codec), 30, _SIZE)
    grain = np.random.default_rng(0).normal(0, scene.noise, (1080, 640, 3)).astype(np.float32)
    there_and_back = [*faces, *reversed(faces)]
    for index, row in enumerate(np.random.default_rng(1).integers(600, size=30 * _SECONDS)):
        t = index / 30
        light = 0.9 + scene.disturbed * (0.08 * np.sin(0.6 * t) + 0.03 * np.sin(2 * np.pi * 1.8 * t))
        gain = light * (1 + scene.depth * np.sin(2 * np.pi * scene.bpm / 60 * t) * _BLOOD_BGR)
        x, y = scene.disturbed * np.array([12, 6]) * np.sin(2 * np.pi * np.array([0.9, 0.4]) * t)
        face = cv2.transform(there_and_back[0 if scene.still else index].astype(np.float32), np.diag(gain))
        place = np.array([[1, 0, 144 + x], [0, 1, 43 + y]])
        frame = cv2.warpAffine(face, place, _SIZE, borderMode=cv2.BORDER_REPLICATE)
        writer.write(cv2.convertScaleAbs(frame + grain[row : row + 480]))
    writer.release()


def _report(name: str, path: Path) -> None:
    started = time.process_time()
    samples = list(VideoColors(path))
    bpm = heart_rates(samples)[:, 1]
    green = np.concatenate([block.values[:, 1] for block in samples])
    core = (time.process_time() - started) / (len(green) / 30)
    plain = 42 + abs(np.fft.rfft((green - green.mean()) * np.hanning(len(green)), 1800))[42:241].argmax()
    found = bpm[np.isfinite(bpm)]
    span = f", {found.min():.1f} to {found.max():.1f} bpm" if len(found) else ""
    print(f"{name:42} answered {len(found)} of {len(bpm)}{span}; green alone {plain}; {core:.0%} of a core")


def main() -> None:
    original = data_folder("camera") / "face.mp4"
    _report("face.mp4", original)
    with closing(FrameReader(original)) as capture:
        faces = [cv2.resize(frame.bgr, (352, 394), interpolation=cv2.INTER_AREA) for frame in capture]
    with tempfile.TemporaryDirectory() as folder:
        for scene in _SCENES:
            path = Path(folder) / ("scene.mp4" if scene.codec == "mp4v" else "scene.avi")
            _write(path, scene, faces)
            _report(f"{scene.name} ({scene.codec})", path)


if __name__ == "__main__":
    main()
