import random
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.common.readings import Samples
from gateway.sensors.spec import DeviceError
from tests.rigs.arrivals import UNIX_T, Link

approx = pytest.approx


@given(st.floats(50, 2000), st.sampled_from([0.02, 0.2, 0.56]), st.floats(0.001, 0.05), st.integers(0, 99))
def test_any_rate_is_right_from_the_first_block_and_all_blocks_join(rate_hz, every_s, jitter_s, seed):
    link = Link(seed)
    link.run(15, rate_hz, every_s=every_s, jitter_s=jitter_s)
    assert link.rates_hz() == approx(rate_hz, rel=0.012)
    assert link.gaps() == []
    assert np.diff(link.values()) == approx(1 / rate_hz)
    assert np.abs(link.errors_s()).max() < 0.08
    assert all(0.1 < block.end - block.t < 0.31 for block in link.blocks)


def test_blocks_start_within_three_seconds_and_lose_nothing():
    link = Link()
    link.run(4, 192, every_s=0.025)
    assert link.first_block_t < 1003
    assert link.values()[0] == 1000


@pytest.mark.parametrize("at_s", [0.5, 2.0, 10])
@pytest.mark.parametrize("most", [None, 70], ids=["burst", "slow link"])
def test_a_stall_is_no_gap(at_s, most):
    link = Link()
    link.run(at_s, 250)
    link.stall(1.2, 250)
    link.run(20, 250, most=most)
    assert link.gaps() == []
    assert link.rates_hz() == approx(250, rel=0.01)
    assert link.values()[-1] > link.now - 0.5


def test_a_backlog_at_the_start_is_dropped_and_does_not_count_as_pace():
    link = Link()
    link.stall(30, 250)
    link.run(0.05, 250, every_s=0.01, most=2000)
    link.run(5, 250)
    assert link.rates_hz() == approx(250, rel=0.01)
    assert link.values()[0] == approx(1029, abs=0.1)


def test_samples_from_before_the_board_restarted_are_dropped():
    link = Link()
    link.run(0.4, 250)
    link.lose(3, 250)
    link.run(5, 250)
    assert link.rates_hz() == approx(250, rel=0.01)
    assert link.values()[0] > 1003 and link.gaps() == []


@pytest.mark.parametrize("seconds", [0.25, 0.6, 3.0])
def test_a_loss_that_nothing_counted_is_found_from_the_arrivals(seconds):
    link = Link()
    link.run(10, 250)
    link.lose(seconds, 250)
    link.run(10, 250)
    assert link.gaps() == [approx(seconds, abs=0.03)]
    assert np.abs(link.errors_s()).max() < 0.03
    assert link.rates_hz() == approx(250, rel=0.005)


@pytest.mark.parametrize("seconds", [0.008, 0.08, 2.0])
def test_a_counted_loss_of_any_size_is_a_gap(seconds):
    link = Link(declared_rate_hz=250.0)
    link.run(5, 250)
    link.lose(seconds, 250, counted=True)
    link.run(0.5, 250)
    assert link.gaps() == [approx(seconds, abs=0.006)]


@pytest.mark.parametrize(("declared_hz", "true_hz"), [(500, 130), (130, 128), (130, 131), (135, 55)])
def test_the_measured_rate_wins_over_the_declared_one(declared_hz, true_hz):
    link = Link(declared_rate_hz=declared_hz)
    link.run(30, true_hz)
    assert link.rates_hz() == approx(true_hz, rel=0.01)
    assert link.rates_hz()[-1] == approx(true_hz, rel=0.001)


def test_a_drifting_clock_is_followed_for_a_quarter_of_an_hour():
    link = Link()
    for rate_hz in np.linspace(128, 131, 90):
        link.run(10, rate_hz, every_s=0.56, jitter_s=0.05)
    assert link.gaps() == []
    assert np.abs(link.errors_s()).max() < 0.1
    assert link.rates_hz()[-1] == approx(131, rel=0.002)


@pytest.mark.parametrize("new_hz", [160, 188, 196, 240])
def test_a_sketch_whose_pace_depends_on_its_values_is_followed(new_hz):
    link = Link()
    link.run(20, 192)
    link.run(15, new_hz)
    assert link.rates_hz()[-20:] == approx(new_hz, rel=0.005)
    assert link.values()[-1] > link.now - 0.5
    assert link.gaps() == []


def test_a_sketch_that_is_paced_by_delays_wanders_without_gaps():
    link, chance = Link(), random.Random(1)
    for _ in range(300):
        link.now += 0.2 + (chance.uniform(0, 0.05) if chance.random() < 0.2 else 0)
        link.deliver(Samples("ecg", np.ones(50), "counts"))
    assert link.gaps() == []
    assert link.blocks[-1].end - UNIX_T == approx(link.now, abs=0.5)


@pytest.mark.parametrize("before_s", [0, 1, 10])
def test_lead_off_lines_keep_the_time_and_do_not_count_as_pace(before_s):
    link = Link()
    link.run(before_s, 192)
    link.lead_off(5)
    assert link.blocks[-1].lead_off and link.blocks[-1].end - UNIX_T == approx(link.now, abs=0.2)
    link.run(4, 192)
    assert link.gaps() == []
    assert link.rates_hz() == approx(192, rel=0.01)
    assert np.abs(link.errors_s()).max() < 0.03


def test_samples_flow_at_once_when_the_lead_is_back():
    link = Link()
    link.run(5, 192)
    link.lead_off(1)
    link.run(0.3, 192)
    assert not link.blocks[-1].lead_off


def test_a_lead_that_chatters_within_each_read_shows_and_keeps_the_time():
    link = Link()
    link.run(5, 200)
    off = Samples("ecg", np.zeros(8), "counts", lead_off=True, untimed=True)
    on = Samples("ecg", np.ones(15), "counts")
    for _ in range(100):
        link.lose(0.2, 200)
        link.deliver(on, off, on, off)
    assert link.gaps() == []
    assert link.blocks[-1].end - UNIX_T == approx(link.now, abs=0.3)
    assert sum(block.lead_off for block in link.blocks) >= 100


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_a_step_of_the_wall_clock_moves_the_blocks_and_leaves_the_rate(step_s):
    link = Link()
    link.run(5, 250)
    link.unix_offset_s += step_s
    link.run(5, 250)
    assert link.gaps() == [approx(step_s, abs=0.01)]
    assert link.rates_hz() == approx(250, rel=0.005)


@pytest.mark.parametrize(("rate_hz", "words"), [(9000, "more than 4000"), (0.7, "fewer than 2")])
def test_a_rate_that_no_sensor_has_is_refused(rate_hz, words):
    with pytest.raises(DeviceError, match=words):
        Link().run(20, rate_hz)


def test_beat_intervals_each_get_their_own_time():
    link = Link()
    link.deliver(Samples("rr", np.array([800.0]), "ms"), Samples("rr", np.array([600.0]), "ms"))
    assert [(block.seq, block.t - UNIX_T) for block in link.blocks] == [(0, approx(999.4)), (1, approx(1000))]


def test_a_camera_keeps_its_own_rate_when_its_frames_are_decoded_too_slowly():
    link = Link()
    for index in range(50):
        link.now += 0.22
        link.deliver(Samples("rgb", np.zeros((6, 3)), "counts", 30.0, index * 0.2))
    assert {block.rate_hz for block in link.blocks} == {30}
    assert len(link.blocks) == 50 and link.gaps("rgb") == []


_ARRIVAL = st.tuples(
    st.sampled_from([0, 0.001, 0.2, 0.2, 0.9, 6]),
    st.sampled_from([0, 1, 50, 50, 700]),
    st.sampled_from([0, 0, 0, 3, 10**9]),
    st.sampled_from([False, False, False, True]),
)


@given(st.lists(st.tuples(_ARRIVAL, st.integers(1, 20)), max_size=15))
def test_no_pattern_of_arrivals_gives_an_impossible_block(pattern):
    link = Link()
    with suppress(DeviceError):
        for (wait_s, count, lost, off), repeats in pattern:
            for _ in range(repeats):
                link.now += wait_s
                link.deliver(Samples("ecg", np.ones(count), "counts", lost=lost, lead_off=off, untimed=off))
    assert all(len(block.values) and 2 <= block.rate_hz <= 4000 for block in link.blocks)
    assert all(block.t < UNIX_T + link.now + 60 for block in link.blocks)
    assert all(before.seq < after.seq for before, after in pairwise(link.blocks))
