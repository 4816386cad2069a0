from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.sensors.joiner import Joiner
from gateway.sensors.spec import DeviceStatus
from processors.blocks import Block
from processors.events import Gap, Wear
from processors.pipeline import Pipeline
from processors.profiles import PROFILES
from tests.rigs.drawn_ecg import block_of, cut, draw, heartbeats

OFFLINE = DeviceStatus("offline")
ECG = [replace(block, seq=seq) for seq, block in enumerate(cut(block_of(draw(heartbeats(20), 20))))]


def joined(blocks, lengths):
    """Each block that comes out, with the end of the block that made it come."""
    out, now = [], SimpleNamespace(t=0, length=1)
    sink = SimpleNamespace(block=lambda block: out.append((block, now.t)), status=lambda _: None)
    joiner = Joiner(sink, lambda: now.length)
    for number, block in enumerate(blocks):
        now.t, now.length = block.end, lengths[number // 7 % len(lengths)]
        joiner.block(block)
    joiner.status(OFFLINE)
    return out


def events_of(timed_blocks):
    pipeline = Pipeline(PROFILES["generic"])
    return [(event, t) for block, t in timed_blocks for event in pipeline.feed(block)]


def test_with_no_load_each_block_passes_as_it_is():
    assert [block for block, _ in joined(ECG, [1])] == ECG


def test_under_load_a_fifth_of_the_blocks_give_the_same_events():
    long, short = joined(ECG, [5]), joined(ECG, [1])
    assert len(long) <= len(short) / 5 + 1
    for (got, _), (expected, _) in zip(events_of(long), events_of(short), strict=True):
        assert type(got) is type(expected)
        assert got.t == pytest.approx(expected.t, abs=1e-6)


def test_a_lead_that_comes_off_does_not_wait():
    blocks = [replace(block, lead_off=block.seq >= 72) for block in ECG]

    def told_at(length):
        events = events_of(joined(blocks, [length]))
        return next(t for event, t in events if isinstance(event, Wear) and event.reason == "lead_off")

    assert {told_at(5) for _ in range(10)} == {told_at(1)}


@given(
    st.lists(st.sampled_from(["next"] * 6 + ["lost", "late", "restart", "lead"]), max_size=60),
    st.lists(st.integers(1, 5), min_size=1),
)
def test_every_sample_and_every_gap_survives(steps, lengths):
    blocks, seq, t, lead_off = [], 0, 0.0, False
    for step in steps:
        seq, t = {"lost": (seq + 1, t), "late": (seq, t + 1), "restart": (0, t + 1)}.get(step, (seq, t))
        lead_off ^= step == "lead"
        blocks.append(Block("d", "resp", seq, t, 25.0, "counts", len(blocks) + np.arange(5) / 5, lead_off))
        seq, t = seq + 1, blocks[-1].end

    def samples(some):
        return [(round(b.t + i / b.rate_hz, 6), v, b.lead_off) for b in some for i, v in enumerate(b.values)]

    def gaps(timed):
        return [round(event.t, 6) for event, _ in events_of(timed) if isinstance(event, Gap)]

    out = joined(blocks, lengths)
    assert samples(block for block, _ in out) == samples(blocks)
    assert gaps(out) == gaps((block, 0) for block in blocks)
