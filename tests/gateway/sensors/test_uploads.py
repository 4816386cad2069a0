"""The queue of posted batches, and which rows its owner gives up when."""

import numpy as np
import pytest

from gateway.bus.address import BrokerAddress
from gateway.bus.bus import Bus
from gateway.roles.senders import _Live
from gateway.sensors import uploads
from gateway.sensors.batches import UNITS, checked_batch

T = 1_800_000_000.0


@pytest.mark.parametrize(
    ("signal", "values", "fields"),
    [
        ("ppg", [1, None, 3], {"t_ms": [1000 * T - 80, 1000 * T - 40, 1000 * T], "lead_off": True}),
        ("acc", [[1, 2, 3], [4, 5, 6]], {"t_ms": [500, 540]}),
        ("ecg", [1, 2], {"t_ms": 500, "seq": 7, "rate_hz": 250}),
        ("ecg", [], {"lead_off": True}),
        ("rr", [800], {}),
    ],
)
async def test_a_batch_is_the_same_when_it_is_played_and_after_a_crash(database, signal, values, fields):
    batch = checked_batch(signal, values, T, unit=UNITS[signal][0], **fields)
    await database.write(uploads.put, "board", batch, T)
    (played,) = (await database.write(uploads.take_news, ["board"], ["board"], [], T + 1)).live
    assert await database.read(uploads.backlog) == []
    await database.write(uploads.start_over, ["board"])
    (again,) = (await database.read(uploads.next_window, "board")).parts
    for found in (played, again):
        assert found.received_at == T
        for field in ("signal", "unit", "values", "t", "device_t", "seq", "rate_hz", "lead_off"):
            np.testing.assert_equal(getattr(found.batch, field), getattr(batch, field))


async def test_a_recent_batch_that_nobody_would_hear_waits_and_then_is_late(database):
    await database.write(uploads.put, "board", checked_batch("ppg", [1], T, unit="counts"), T)
    for now_t, waiting in ((T + 70, {}), (T + 80, {"board": True})):
        assert not (await database.write(uploads.take_news, ["board"], [], [], now_t)).live
        assert await database.read(uploads.waiting, now_t) == waiting


@pytest.mark.parametrize("is_heard", [True, False])
def test_played_rows_go_only_after_their_blocks_were_heard_and_their_chunks_judged(is_heard):
    live, spent = _Live(Bus(BrokerAddress.parse("unused"), "here", []), "wrist"), []
    for row in range(8):
        now_t = T + 12 * (row + 1)
        batch = checked_batch("ppg", [1] * 300, now_t, t_ms=1000 * (now_t - 12), rate_hz=25)
        live.feed.add(uploads.Stored(row, "wrist", batch, now_t, batch.t[-1]), now_t)
        live.feed.play(now_t)
        live.heard_blocks = live.feed.played_blocks if is_heard else live.heard_blocks
        spent += live.confirmed_rows(now_t + 1)
    assert (spent, live.feed.late) == (([0, 1], []) if is_heard else ([], list(range(8))))
