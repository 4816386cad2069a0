import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.sensors.simulation.heart import Heart, beat_times

NOW = 1_800_000_000.0


@given(st.integers(), st.floats(25, 240))
def test_keeps_its_rate_and_varies_like_a_heart(seed, bpm):
    rr_s = np.diff(beat_times(seed, bpm, NOW, NOW + 300 * 60 / bpm))
    assert 60 / rr_s.mean() == pytest.approx(bpm, rel=0.01)
    assert 0.003 < rr_s.std() / rr_s.mean() < 0.07
    assert np.abs(np.diff(rr_s)).max() < 0.2 * rr_s.mean()


def test_no_two_seeds_or_times_share_intervals():
    runs = [np.diff(beat_times(seed, 70, t, t + 20))[:20] for seed in range(10) for t in (NOW, NOW + 60)]
    apart_s = [np.abs(a - b).mean() for i, a in enumerate(runs) for b in runs[:i]]
    assert min(apart_s) > 0.01


@given(st.floats(0, 100))
def test_beats_do_not_depend_on_when_it_started(later_s):
    beats = beat_times("ada", 70, NOW, NOW + 120)
    assert beat_times("ada", 70, NOW + later_s, NOW + 120).tolist() == beats[beats >= NOW + later_s].tolist()


@given(st.floats(25, 240), st.floats(25, 240))
def test_a_new_rate_joins_the_old_without_a_stumble_and_is_shared_again(old_bpm, new_bpm):
    heart = Heart("ada", old_bpm, NOW)
    beats = heart.beats_before(NOW + 10)
    heart.bpm = new_bpm
    beats += heart.beats_before(NOW + 100)
    rr_s = np.array([rr_s for _, rr_s in beats])
    assert 0.85 * 60 / max(old_bpm, new_bpm) < rr_s.min() <= rr_s.max() < 1.15 * 60 / min(old_bpm, new_bpm)
    assert [t for t, _ in beats[-5:]] == beat_times("ada", new_bpm, NOW + 80, NOW + 100)[-5:].tolist()


@pytest.mark.parametrize("bpm", [0, 300, float("nan")])
def test_an_impossible_rate_is_refused(bpm):
    with pytest.raises(ValueError, match="25 to 240"):
        Heart(1, bpm)
