from collections import Counter
from itertools import chain

import cv2
import numpy as np
import pytest

from gateway.camera.frames import Frame
from gateway.camera.meter import measure
from tests.rigs.faces import FINGER, SKIN, film, portrait


def measured(pictures, **options):
    """The colors, and the fault of each."""
    blocks = list(measure((Frame(n / 30, picture) for n, picture in enumerate(pictures)), **options))
    return np.vstack([b.values for b in blocks]), [b.fault for b in blocks for _ in b.values]


@pytest.mark.parametrize("skin", [SKIN, np.array([95.0, 62.0, 48.0]), np.array([225.0, 200.0, 190.0])])
def test_only_skin_is_averaged_whatever_its_tone(skin):
    picture = portrait(skin)
    picture[62:80, 100:140] = (200, 40, 40)  # a blue plaster on the forehead
    colors, faults = measured(film(picture, 0.5))
    assert set(faults) == {""}
    assert colors[-1] / colors[-1].sum() == pytest.approx(skin / skin.sum(), abs=0.004)


def test_a_moving_face_keeps_a_steady_color():
    colors, faults = measured(film(portrait(), 3, sway_px=15))
    assert set(faults) == {""}
    assert (colors.std(axis=0) / colors.mean(axis=0)).max() < 0.001


def test_a_tilting_head_is_followed_beyond_what_the_detector_finds():
    picture = cv2.convertScaleAbs(portrait())
    turns = (cv2.getRotationMatrix2D((120, 125), min(n, 45), 1) for n in range(160))
    tilted = (cv2.warpAffine(picture, turn, (240, 240), borderMode=cv2.BORDER_REPLICATE) for turn in turns)
    assert set(measured(tilted)[1]) == {""}


@pytest.mark.parametrize(
    ("fault", "picture", "options"),
    [
        ("no_face", portrait()[::-1, :60].copy(), {}),
        ("two_faces", np.hstack([portrait(), portrait()]), {}),
        ("too_dark", portrait() * 0.1, {}),
        ("motion", portrait(), {"sway_px": 35, "sway_hz": 2}),
    ],
)
def test_faults_are_named(fault, picture, options):
    _, faults = measured(film(picture, 2, **options))
    assert Counter(faults[20:]) == {fault: 40}


def test_a_face_that_leaves_is_missed_and_found_again():
    wall = np.full((240, 240, 3), 120, np.float32)
    _, faults = measured(chain(film(portrait(), 1), film(wall, 1.5), film(portrait(), 2)))
    assert (faults[25], faults[70], faults[-1]) == ("", "no_face", "")
    assert "" not in faults[30:75]


@pytest.mark.parametrize(("color", "finger"), [(FINGER, False), (SKIN, True)])
def test_a_fingertip_is_averaged_whole(color, finger):
    colors, faults = measured([np.full((48, 64, 3), color[::-1], np.uint8)] * 10, finger=finger)
    assert set(faults) == {""}
    assert colors[-1] == pytest.approx(color)


@pytest.mark.parametrize("shape", [(1, 1), (2, 900), (1080, 1920)])
def test_frames_of_any_size_are_taken(shape):
    assert set(measured([np.full((*shape, 3), 120, np.uint8)] * 3)[1]) == {"no_face"}
