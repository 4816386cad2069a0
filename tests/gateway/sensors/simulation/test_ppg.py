import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

from gateway.sensors.simulation.heart import beat_times
from gateway.sensors.simulation.ppg import PLACEMENTS, PpgGenerator
from processors.blocks import Block
from processors.events import HeartRate, Wear
from processors.pipeline import Pipeline
from processors.profiles import PROFILES

NOW = 1_800_000_000.0


@given(st.lists(st.integers(0, 60), max_size=12), st.sampled_from(PLACEMENTS))
def test_samples_do_not_depend_on_how_many_are_read_at_a_time(counts, placement):
    def run(first_reads):
        watch = PpgGenerator("ada", placement=placement, seed=1, start_t=NOW)
        parts = [watch.read(count) for count in first_reads]
        watch.placement, watch.bpm = "worn", 95
        return np.vstack([np.column_stack(part) for part in (*parts, watch.read(50))])

    assert run(counts) == pytest.approx(run([sum(counts)]), abs=1e-6)


@given(st.integers(), st.floats(0, 1000))
def test_each_pulse_follows_an_r_peak_of_the_same_seed(person, later_s):
    start_t = NOW + later_s
    ppg = PpgGenerator(person, rate_hz=200, seed="heart", start_t=start_t).read(4000).ppg
    pulses = start_t + find_peaks(ppg, prominence=2000, distance=100)[0] / 200
    beats = beat_times("heart", 70, start_t, start_t + 19)
    delays_s = pulses[np.searchsorted(pulses, beats)] - beats
    assert 0.3 < delays_s.min() <= delays_s.max() < 0.45
    assert delays_s.std() < 0.01


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize("seed", range(3))
def test_the_processors_find_a_pulse_only_while_it_is_worn(placement, seed):
    watch = PpgGenerator(seed, placement=placement, bpm=64, seed=seed)
    pipeline = Pipeline(PROFILES["generic"])
    events = []
    for seq in range(50):
        t, (ppg, acc) = watch.t, watch.read(25)
        events += pipeline.feed(Block("watch", "ppg", seq, t, 25, "counts", ppg))
        events += pipeline.feed(Block("watch", "acc", seq, t, 25, "g", acc))
    worn = [event.worn for event in events if isinstance(event, Wear)]
    bpm = [event.bpm for event in events if isinstance(event, HeartRate)][-1]
    if placement == "worn":
        assert (worn[-1], bpm) == (True, pytest.approx(64, abs=4))
    else:
        assert (worn[-1], bpm) == (False, None)


def test_an_unknown_placement_is_refused():
    with pytest.raises(ValueError, match="worn, desk"):
        PpgGenerator("ada", placement="moon")
