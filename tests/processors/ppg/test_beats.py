from dataclasses import replace

import numpy as np
import pytest

from benchmarks.ppg import hrv, unusual_hearts
from datasets import ppg as sets
from processors.blocks import Block
from processors.events import Beat, HeartRate, Hrv, Wear
from tests.rigs.needs import recordings
from tests.rigs.ppg import events_of, only, ppg_record, watch


def swaying(seconds):
    """A heart at about 70 that breathing speeds and slows."""
    beats = np.cumsum(0.86 + 0.04 * np.sin(1.3 * np.arange(round(seconds / 0.86))))
    return unusual_hearts.driven("ann", beats, 1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kind", unusual_hearts.RHYTHMS)
def test_an_unusual_heart_is_worn_and_has_its_own_rate(kind, sign):
    record = unusual_hearts.made_up(kind, 20, duration_s=26)
    rate_hz, values = record.signals["ppg"]
    events = events_of(ppg_record(sign * values, rate_hz))
    assert all(wear.worn for wear in only(Wear, events))
    rates = [rate.bpm for rate in only(HeartRate, events, after=7, until=24)]
    assert rates == pytest.approx(record.reference_bpm[:9], rel=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_each_beat_is_given_once_at_its_upstroke(sign):
    record = swaying(40)
    events = events_of(ppg_record(sign * record.signals["ppg"][1], 50.0))
    beats, truth = only(Beat, events), record.beats[:-1]
    delays = np.array([beat.t for beat in beats]) - truth
    assert delays.min() > 0.04 and delays.max() < 0.12 and delays.std() < 0.004
    assert beats[0].rr_ms is None
    assert [beat.rr_ms for beat in beats[1:]] == pytest.approx(1000 * np.diff(truth), abs=8)
    assert only(Hrv, events)[-1].rmssd_ms == pytest.approx(hrv.reference(record), abs=3)


@pytest.mark.parametrize("lost_s", [0.8, 5])
def test_no_interval_spans_lost_samples(lost_s):
    record = swaying(40)
    record.signals["ppg"][1][1000 : 1000 + round(50 * lost_s)] = np.nan
    beats = only(Beat, events_of(record))
    assert not only(Beat, beats, after=20, until=20 + lost_s)
    assert only(Beat, beats, after=20)[0].rr_ms is None
    assert max(beat.rr_ms or 0 for beat in beats) < 920


@pytest.mark.parametrize("placement", ["desk", "flicker", "bag", "pocket"])
def test_beats_stop_with_the_pulse(placement):
    events = events_of(watch(("worn", 20), (placement, 30)).only("ppg"))
    assert len(only(Beat, events)) > 18 and not only(Beat, events, after=20.5)


def test_a_device_gives_beats_from_its_ppg_only_once_its_intervals_have_stopped():
    pulses = [replace(block, device="d") for block in swaying(40).blocks(0.2)]
    intervals = [Block("d", "rr", seq, 0.86 * seq, 1.0, "ms", np.array([850.0 + seq])) for seq in range(24)]
    events = events_of(sorted([*intervals, *pulses], key=lambda block: block.t))
    assert [beat.t for beat in only(Beat, events, after=-1, until=22)] == [block.t for block in intervals]
    assert len(only(Beat, events, after=24)) > 15


def test_floor_on_rmssd_from_a_galaxy_watch_at_rest():
    recordings("galaxy")
    errors = hrv.errors([spell for spell in sets.galaxy_at_rest() if spell.duration_s < 200], hrv.ours)
    assert np.nanmedian(errors) < 8 and np.isfinite(errors).mean() > 0.75
