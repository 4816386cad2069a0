import numpy as np
import pytest

from benchmarks.ppg import pulse
from datasets import ppg as sets
from gateway.sensors.simulation.ppg import PpgGenerator
from processors.events import HeartRate
from processors.profiles import PROFILES
from tests.rigs.needs import recordings
from tests.rigs.ppg import events_of, only, ppg_record, watch


def test_a_sudden_new_rate_is_followed_when_the_pulse_is_clear():
    generator = PpgGenerator("ann", bpm=60, seed=1)
    slow = generator.read(750).ppg
    generator.bpm = 130
    rates = only(HeartRate, events_of(ppg_record(np.concatenate([slow, generator.read(750).ppg]))), after=44)
    assert [rate.bpm for rate in rates] == pytest.approx([130] * 8, abs=6)


@pytest.mark.parametrize("gain", [1 / 8, 8])
def test_a_change_of_exposure_costs_few_answers(gain):
    values = watch(("worn", 70)).signals["ppg"][1] - 2e6
    values[750:] *= gain
    rates = only(HeartRate, events_of(ppg_record(values)), after=50, until=69)
    assert [rate.bpm for rate in rates] == pytest.approx([70] * 9, abs=5)


@pytest.mark.parametrize("has_acc", [True, False])
def test_steps_are_not_taken_for_the_pulse(has_acc):
    record = watch(("worn", 90), bpm=100)
    t = np.arange(2250) / 25
    steps = (t > 30) * np.sin(2 * np.pi * 2.7 * t)  # 162 a minute
    record.signals["ppg"][1][:] += 20_000 * steps
    record.signals["acc"][1][:, 0] += steps
    events = events_of(record if has_acc else record.only("ppg"))
    rates = [rate.bpm for rate in only(HeartRate, events, after=40) if rate.bpm]
    assert rates == pytest.approx([100] * len(rates), abs=6)
    assert len(rates) >= 22 or not has_acc


def test_floor_on_a_treadmill_with_acceleration():
    recordings("troika")
    records = [record.only("ppg", "acc") for record in sets.troika()]
    error, answered, _ = pulse.error(records, pulse.ours(PROFILES["generic"]))
    assert error <= 3 and answered >= 85


def test_a_rate_that_falls_back_to_the_arms_swing_stays_in_doubt():
    recordings("troika")
    (run,) = (record.only("ppg") for record in sets.troika() if "11" in record.name)
    assert pulse.error([run], pulse.ours(PROFILES["generic"])).error_bpm <= 5


def test_floor_on_arm_exercises():
    recordings("boxing")
    assert pulse.error(sets.boxing(), pulse.ours(PROFILES["generic"])).close >= 59


def test_floor_on_a_galaxy_watch_from_its_ppg_alone():
    recordings("galaxy")
    error, answered, _ = pulse.error(sets.galaxy()[:1], pulse.ours(PROFILES["galaxy-watch"]))
    assert error <= 6 and answered >= 85
