import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from benchmarks.ppg import hard_cases, pulse, unusual_hearts
from benchmarks.ppg.wear import Chunks, score
from datasets import ppg as sets
from processors.events import HeartRate, Wear
from processors.ppg.chain import PpgChain
from processors.profiles import PROFILES
from tests.rigs.needs import recordings
from tests.rigs.ppg import events_of, only, ppg_record, watch

OFF = ["desk", "flicker", "bag", "pocket"]


@pytest.mark.parametrize("signals", [("ppg",), ("ppg", "acc")])
@pytest.mark.parametrize("placement", OFF)
def test_a_watch_that_is_off_is_never_worn_and_has_no_rate(placement, signals):
    events = events_of(watch((placement, 60)).only(*signals))
    assert not any(wear.worn for wear in only(Wear, events))
    assert only(Wear, events)[-1].worn is False
    assert {rate.bpm for rate in only(HeartRate, events)} == {None}


@pytest.mark.parametrize("change_s", [25, 30, 35])
@pytest.mark.parametrize("placement", ["desk", "flicker"])
def test_laying_down_and_putting_on_are_reported_within_two_chunks(placement, change_s):
    events = events_of(watch(("worn", change_s), (placement, 36), ("worn", 24)).only("ppg"))
    assert only(Wear, events, until=change_s)[-1].worn is True
    assert only(Wear, events, until=change_s + 24)[-1].worn is False
    assert only(Wear, events, until=change_s + 59.9)[-1].worn is True
    assert {rate.bpm for rate in only(HeartRate, events, after=change_s + 10, until=change_s + 36)} == {None}


@pytest.mark.parametrize("placement", ["bag", "pocket"])
def test_a_watch_that_is_put_away_does_not_stay_worn(placement):
    assert only(Wear, events_of(watch(("worn", 24), (placement, 72))))[-1].worn is False


def test_a_burst_of_motion_does_not_take_the_watch_off():
    events = events_of(watch(("worn", 24), ("bag", 24), ("worn", 24)).only("ppg"))
    assert all(wear.worn for wear in only(Wear, events))


@pytest.mark.parametrize(("temp_c", "eda_us", "worn"), [(33, 1.5, True), (21, 0.0, False)])
def test_skin_decides_when_motion_hides_the_pulse(temp_c, eda_us, worn):
    record = watch(("worn", 24), ("bag", 36 if not worn else 144)).only("ppg")
    count = round(4 * record.duration_s)
    record.signals.update(temp=(4.0, np.full(count, temp_c)), eda=(4.0, np.full(count, eda_us)))
    assert only(Wear, events_of(record))[1].worn is True  # a clear pulse outweighs a cold, dry sensor
    assert only(Wear, events_of(record))[-1].worn is worn


def test_the_benchmark_judges_as_the_chain_does():
    record = watch(("worn", 30), ("pocket", 30))
    chain = PpgChain(PROFILES["generic"], (record.fold,))
    events = [event for block in record.blocks() for event in chain.feed(block)]
    assert only(Wear, events) == Chunks.of(record).judged(PROFILES["generic"])


@pytest.mark.parametrize("case", OFF)
def test_floor_on_hard_cases(case):
    records = [Chunks.of(hard_cases.made_up(case, seed)).ppg_alone() for seed in range(6)]
    assert score(records, PROFILES["generic"], worn=False).verdict_right >= 85


def test_floor_on_a_galaxy_watch_from_standing_to_running():
    recordings("galaxy")
    records = [Chunks.of(record.cut(2600, 3750)) for record in sets.galaxy()]
    assert score(records, PROFILES["galaxy-watch"], worn=True).verdict_right >= 98


def test_floor_on_the_very_regular_pulses_of_patients():
    recordings("bidmc")
    records = [Chunks.of(record.cut(0, 36)) for record in sets.bidmc()]
    assert score(records, PROFILES["generic"], worn=True).verdict_right >= 90


@pytest.mark.parametrize(
    ("kind", "worn", "floor"), [("cycling", True, 95), ("covered", False, 99), ("open", False, 80)]
)
def test_floor_on_an_e4_from_its_ppg_alone(kind, worn, floor):
    recordings("e4")
    records = [Chunks.of(record.only("ppg").cut(0, 2400 / len(sets.e4(kind)))) for record in sets.e4(kind)]
    assert score(records, PROFILES["empatica-e4"], worn).verdict_right >= floor


def test_floor_on_each_fidgeting_wearer_with_a_weak_pulse():
    recordings("e4")
    for record in sets.e4("talking")[:3]:
        assert score([Chunks.of(record.only("ppg"))], PROFILES["empatica-e4"], worn=True).verdict_right >= 98


@pytest.mark.parametrize("noise_share", [0.3, 0.6])
def test_a_pulse_behind_a_strong_high_pass_is_worn(noise_share):
    band = butter(2, (1.5, 7), "bandpass", fs=25, output="sos")
    light = sosfiltfilt(band, watch(("worn", 36), bpm=62).signals["ppg"][1])
    noise = sosfiltfilt(band, np.random.default_rng(0).normal(size=len(light)))
    events = events_of(ppg_record(light / light.std() + noise_share * noise / noise.std()))
    assert all(wear.worn for wear in only(Wear, events))
    assert [rate.bpm for rate in only(HeartRate, events, after=12)] == pytest.approx([62] * 12, abs=4)


@pytest.mark.parametrize("placement", OFF)
def test_a_strong_high_pass_makes_no_pulse_of_a_watch_that_is_off(placement):
    events = events_of(unusual_hearts.high_passed([watch((placement, 60))], 0.6)[0])
    assert not any(wear.worn for wear in only(Wear, events))
    assert {rate.bpm for rate in only(HeartRate, events)} == {None}


def test_floor_on_real_pulses_that_are_high_passed_and_noisy():
    recordings("bidmc")
    records = unusual_hearts.high_passed(sets.bidmc(), 0.6, duration_s=36)
    assert pulse.error(records, pulse.ours(PROFILES["generic"])).close >= 60
