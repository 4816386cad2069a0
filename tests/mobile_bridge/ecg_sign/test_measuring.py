"""The rate of a capture, and what follows from it, on real ECG in simulated time."""

import numpy as np
import pytest

from benchmarks.ecg_sign import arriving, as_sketch, record
from gateway.identity.replays import at_any_speed
from mobile_bridge.ecg_sign.measuring import SampleBuffer, measure
from processors.identity.matcher import Gallery, Refusal
from processors.identity.replay import is_replay
from tests.rigs.needs import recordings


@pytest.fixture(scope="module")
def hearts():
    return [record(folder.name, 1) for folder in sorted(recordings("ecgid").glob("Person_*"))[:12]]


@pytest.mark.parametrize("rate_hz", [90, 133.3, 190])
def test_the_rate_is_measured_from_bursts(hearts, rate_hz):
    for seed, heart in enumerate(hearts[:3]):
        rate = measure(arriving(as_sketch(heart, rate_hz), rate_hz, seed)).rate
        assert (rate.basis, rate.hz) == ("arrivals", pytest.approx(rate_hz, rel=0.005))


def test_a_stall_that_is_made_up_for_changes_nothing(hearts):
    capture = SampleBuffer()
    for index, sample in enumerate(as_sketch(hearts[0], 150)):
        capture.add(sample, 9 if 6 < index / 150 < 9 else index / 150)
    assert measure(capture).rate.hz == pytest.approx(150, rel=0.005)


@pytest.mark.parametrize("pace_hz", [None, 220, 430, 500, 2000])
def test_500_hz_is_recognized_at_any_pace(hearts, pace_hz):
    assert {measure(arriving(as_sketch(heart, 500), pace_hz)).rate.hz for heart in hearts[:3]} == {500}


def test_slow_samples_that_come_at_once_let_in_no_more_strangers(hearts):
    """Taken at the sketch's usual rate instead, these would let in a third of them."""
    measured = [measure(arriving(as_sketch(heart, 90), None)) for heart in hearts]
    assert {(each.rate.basis, each.level("default")) for each in measured} == {("signal", "strict")}
    assert np.median([each.rate.hz for each in measured]) == pytest.approx(90, rel=0.15)
    gallery = Gallery([(str(n), each.features.vector) for n, each in enumerate(measured)])
    let_in = [
        gallery.judge(each.features, user, "strict", True).verdict == "accept"
        for n, each in enumerate(measured)
        for user in gallery.users
        if user != str(n)
    ]
    assert np.mean(let_in) < 0.02


@pytest.mark.parametrize("speed", [0.85, 1.18])
def test_a_replay_at_another_pace_is_recognized(hearts, speed):
    samples = as_sketch(hearts[0], 150)
    first, again = (measure(arriving(samples, pace_hz)) for pace_hz in (150, 150 * speed))
    assert any(
        is_replay(each, [first.features.fingerprint])
        for each in at_any_speed(again.ecg, again.rate.hz, again.features)
    )


def test_two_numbers_that_ran_together_do_no_harm(hearts):
    samples = as_sketch(hearts[0], 150)
    clean = measure(arriving(samples, 150))
    samples[700] = samples[1900] = 512513
    assert measure(arriving(samples, 150)).features.vector @ clean.features.vector > 0.99


def test_no_heart_is_refused():
    noise = np.random.default_rng(1).integers(0, 1024, 3000).tolist()
    for samples in (noise, 3000 * [512], 1500 * [0, 9999999999]):
        assert isinstance(measure(arriving(samples, None)), Refusal)
