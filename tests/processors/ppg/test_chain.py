import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from processors.blocks import Block
from processors.chain import SignalRefusedError
from processors.events import HeartRate, Quality, Wear
from processors.ppg.chain import PpgChain
from processors.profiles import PROFILES
from tests.rigs.ppg import events_of, only, ppg_record, watch


def pulse(seconds, **options):
    return watch(("worn", seconds), **options).signals["ppg"][1]


@cache
def whole_signals():
    signals = dict(watch(("worn", 26), ("pocket", 15), rate_hz=32.0).signals)
    signals["ppg"][1][500:510] = np.nan
    signals["temp"] = (4.0, np.linspace(33, 21, 4 * 41))
    signals["eda"] = (4.0, np.linspace(0.3, 0, 4 * 27))  # stops early
    return [
        Block("watch", name, 0, 1.8e9, rate_hz, "", values) for name, (rate_hz, values) in signals.items()
    ]


def flattened(events):
    fields = (field for event in events for field in event.as_dict("").values())
    return [round(field, 3) if isinstance(field, float) else field for field in fields]


@settings(max_examples=12, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.sampled_from([0.2, 1.0, 4.0]))
def test_events_do_not_depend_on_cuts_or_on_how_signals_interleave(seed, block_s):
    rng = np.random.default_rng(seed)
    arrivals = []
    for whole in whole_signals():
        lag_s, start, seq = rng.uniform(-1, 1) * block_s, 0, 0
        while start < len(whole.values):
            stop = start + max(1, int(rng.uniform(0.5, 1) * block_s * whole.rate_hz))
            block = replace(whole.part(start, stop), seq=seq)
            arrivals.append((block.end + lag_s, block))
            start, seq = stop, seq + 1
    blocks = [block for _, block in sorted(arrivals, key=lambda arrival: arrival[0])]
    assert flattened(events_of(blocks)) == flattened(events_of(whole_signals()))


def test_events_keep_their_times():
    events = events_of(ppg_record(pulse(41)))
    assert [(wear.t, wear.state, wear.worn) for wear in only(Wear, events)] == [
        (12, "wear", True),
        (24, "wear", True),
        (36, "wear", True),
        (41, "error", True),
    ]
    assert [rate.t for rate in only(HeartRate, events)] == [*range(2, 42, 2), 41]
    assert [quality.state for quality in only(Quality, events)] == ["settling", "good"]


@pytest.mark.parametrize("profile", ["generic", "galaxy-watch"])
def test_a_live_verdict_comes_with_the_block_that_ends_its_chunk(profile):
    chain = PpgChain(PROFILES[profile])
    ends = [b.end for b in ppg_record(pulse(25)).blocks(0.2) if only(Wear, chain.feed(b))]
    assert ends == pytest.approx([12, 24])


def test_a_companion_that_stops_holds_nothing_up_for_long():
    chain = PpgChain(PROFILES["generic"])
    blocks = [block for block in watch(("worn", 40)).blocks(0.2) if block.signal == "ppg" or block.t < 11]
    said = {round(wear.t): block.end for block in blocks for wear in only(Wear, chain.feed(block))}
    assert said[12] == said[24] < 27 and said[36] == pytest.approx(36)


@pytest.mark.parametrize(
    ("rate_hz", "gain", "offset", "bpm"),
    [(10, 1, 0, 60), (25, -1e-9, 5, 45), (29.97, 1e6, -1e15, 120), (135, -1, 0, 170), (2000, 1, 0, 80)],
)
def test_a_ten_second_clip_gives_its_rate_at_any_scale_and_rate(rate_hz, gain, offset, bpm):
    events = events_of(ppg_record(gain * pulse(10, rate_hz=rate_hz, bpm=bpm) + offset, rate_hz))
    assert only(HeartRate, events)[-1].bpm == pytest.approx(bpm, rel=0.06)


@pytest.mark.parametrize("rate_hz", [4, 5000])
def test_other_rates_are_refused_by_name(rate_hz):
    with pytest.raises(SignalRefusedError, match=f"{rate_hz} Hz"):
        events_of(ppg_record(np.zeros(100), rate_hz))


def test_a_wandering_rate_resets_nothing():
    blocks, t = [], 0.0
    for block in ppg_record(pulse(40)).blocks(0.4):
        blocks.append(replace(block, t=t, rate_hz=25 + 0.4 * np.sin(block.seq)))
        t = blocks[-1].end
    assert all(rate.bpm for rate in only(HeartRate, events_of(blocks), after=8))


@pytest.mark.parametrize("glitch", [np.nan, np.inf, 1e300, 0.0, 4e6])
def test_one_bad_sample_changes_nothing(glitch):
    values = pulse(36)
    values[400] = glitch
    events = events_of(ppg_record(values))
    assert [wear.state for wear in only(Wear, events)] == ["wear"] * 3
    assert [rate.bpm for rate in only(HeartRate, events, after=8)] == pytest.approx([70] * 14, abs=5)


@pytest.mark.parametrize("lost", [False, True])
def test_a_damaged_chunk_is_an_error_and_the_verdict_outlasts_it(lost):
    values = pulse(48)
    values[400:550] = np.nan
    blocks = [block for block in ppg_record(values).blocks() if not (lost and np.isnan(block.values[0]))]
    events = events_of(blocks)
    assert [(wear.t, wear.state) for wear in only(Wear, events)] == [
        *[(12, "wear"), (24, "error")],
        *[(36, "wear"), (48, "wear")],
    ]
    assert all(wear.worn for wear in only(Wear, events))
    assert {rate.bpm for rate in only(HeartRate, events, after=19, until=26)} == {None}


def test_the_verdict_does_not_outlive_its_evidence():
    events = events_of(ppg_record(np.concatenate([pulse(24), np.full(25 * 60, np.nan)])))
    assert only(Wear, events)[-1] == Wear(84, "error", None, "samples_missing")


@pytest.mark.parametrize("jump_s", [-1000, 1e9])
def test_a_long_gap_or_a_clock_set_back_starts_afresh(jump_s):
    later = [replace(block, t=block.t + jump_s) for block in ppg_record(np.zeros(300)).blocks()]
    events = events_of([*ppg_record(pulse(18)).blocks(), *later])
    assert [(wear.t, wear.worn) for wear in only(Wear, events)] == [
        (12, True),
        (18, True),
        (jump_s + 12, False),
    ]


def test_a_sensor_that_reports_no_contact_is_not_worn():
    events = events_of([replace(block, lead_off=block.t >= 24) for block in ppg_record(pulse(36)).blocks()])
    assert only(Wear, events)[-1] == Wear(36, "non-wear", False, "lead_off")
    assert only(Quality, events)[-1].state == "lead_off"


@pytest.mark.parametrize(
    ("values", "state"),
    [
        (np.full(600, 1023.0), "flat"),
        (np.random.default_rng(0).normal(size=600).clip(None, 0), "saturated"),
        (np.random.default_rng(0).normal(size=600), "noisy"),
    ],
)
def test_no_signal_gives_no_rate_and_a_hint(values, state):
    events = events_of(ppg_record(values))
    assert only(Quality, events)[-1].state == state and only(Quality, events)[-1].hint
    assert only(Wear, events)[-1].worn is False
    assert {rate.bpm for rate in only(HeartRate, events)} == {None}


def test_a_face_needs_only_a_rhythm():
    t = np.arange(900) / 30
    values = np.sin(2 * np.pi * 1.5 * t) + np.random.default_rng(0).normal(0, 0.5, len(t))
    assert only(HeartRate, events_of(ppg_record(values, 30), "face-camera"))[-1].bpm == pytest.approx(
        90, abs=2
    )
    assert only(HeartRate, events_of(ppg_record(values, 30), "generic"))[-1].bpm is None


def test_acceleration_without_a_ppg_says_nothing_and_is_not_hoarded():
    chain = PpgChain(PROFILES["generic"])
    tracemalloc.start()
    for seq in range(2000):
        assert not chain.feed(Block("strap", "acc", seq, seq, 200, "g", np.zeros((200, 3))))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 1_500_000 and not chain.finish()


@settings(max_examples=15)
@given(st.lists(st.floats(), min_size=1, max_size=40), st.integers(0, 450), st.sampled_from(["ppg", "acc"]))
def test_any_values_give_finite_events(pattern, count, signal):
    record = watch(("worn", count / 25))
    record.signals[signal][1].flat = pattern
    numbers = [field for field in flattened(events_of(record)) if isinstance(field, float)]
    assert np.isfinite(numbers).all()


def test_a_watch_that_is_laid_down_is_told_to_go_back_on():
    chain = PpgChain(PROFILES["generic"])
    blocks = watch(("worn", 20), ("bag", 20), ("desk", 30)).blocks(0.2)
    hints = [quality.hint for block in blocks for quality in only(Quality, chain.feed(block))]
    assert "against the skin" in hints[-1]


def test_a_long_block_gives_the_events_of_short_ones():
    record = watch(("worn", 50), ("bag", 14), ("worn", 14))
    assert flattened(events_of(record.blocks(78))) == flattened(events_of(record.blocks(1)))
