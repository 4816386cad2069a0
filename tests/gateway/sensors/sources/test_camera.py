import time

import cv2
import numpy as np
import pytest

from tests.rigs.device_sink import supervised


async def test_a_video_of_a_fingertip_streams_its_colors_and_ends(tmp_path):
    video = cv2.VideoWriter(str(tmp_path / "finger.avi"), cv2.VideoWriter_fourcc(*"MJPG"), 30, (64, 48))
    for _ in range(30):
        video.write(np.full((48, 64, 3), (10, 30, 200), np.uint8))
    video.release()
    async with supervised("camera", tmp_path / "finger.avi", loop=False, profile="finger-camera") as sink:
        await sink.until_state("offline")
    assert sink.reason == "The video has ended."
    assert sink.values("rgb").mean(axis=0) == pytest.approx([200, 30, 10], abs=5)
    assert {block.rate_hz for block in sink.blocks} == {30}
    assert sink.blocks[-1].t == pytest.approx(time.time(), abs=30)
