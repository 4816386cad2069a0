import time
from dataclasses import replace

import numpy as np
import pytest

from tests.rigs.device_sink import supervised


async def change(sink, **options):
    sink.device.update(replace(sink.device.spec, options=options))
    await sink.until_more(4)


async def test_the_person_and_the_lead_change_with_no_break():
    started = time.time()
    async with supervised("simulator", "", person="alice") as sink:
        await sink.until_more()
        await change(sink, person="alice", state="lead_off")
        assert sink.blocks[-1].lead_off
        await change(sink, person=7, bpm=150.0)
    assert not sink.blocks[-1].lead_off and 0.2 < np.ptp(sink.values()) < 6
    assert started <= sink.blocks[0].t and sink.blocks[-1].end <= time.time() + 0.01
    assert sink.gaps() == []
    assert [(status.state, status.rate) for status in sink.statuses] == [
        ("connecting", None),
        ("streaming", 250),
    ]


async def test_a_watch_lies_still_on_a_desk_and_is_shaken_in_a_bag():
    async with supervised("simulator", "ppg", state="desk") as sink:
        await sink.until_more(6)
        still = sink.values("acc")
        await change(sink, state="bag")
        await sink.until_more(6)
    assert np.linalg.norm(still, axis=1) == pytest.approx(1, abs=0.1)
    assert sink.values("acc")[-15:].std(axis=0).max() > 3 * still.std(axis=0).max()
    assert sink.gaps("ppg") == sink.gaps("acc") == []


async def test_a_second_run_of_one_person_does_not_repeat_the_first():
    runs = []
    for _ in range(2):
        async with supervised("simulator", "ecg", person="alice") as sink:
            await sink.until_more(2)
        runs.append(sink.values()[:100])
    assert not np.allclose(*runs, atol=0.001)
