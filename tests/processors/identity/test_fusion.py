"""Height, heart rate and the gateway's other users move the score that is needed."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from datasets import identity_trials, identity_visits
from processors.identity import thresholds
from processors.identity.fusion import Sensor
from processors.identity.matcher import Gallery, extract
from pulsegate.evaluation import methods
from pulsegate.evaluation.study import study
from tests.rigs.identity import RATE_HZ, at_angle, ecg, features_of
from tests.rigs.needs import recordings

DESK = Sensor("ad8232", "desk")


def heart(score=1.0, axis=1, height=1.0, bpm=70.0, sensor=DESK):
    return replace(at_angle(score, axis), height=height, bpm=bpm, sensor=sensor)


def crowd(count=50, sensor=DESK):
    """Other users, who are nothing like Ann."""
    return [(f"user-{n}", heart(0, 4 + n, sensor=sensor)) for n in range(count)]


def needed(probe, *others, entry=None, users=50):
    gallery = Gallery([("ann", entry or heart()), *others, *crowd(users)])
    return gallery.judge(probe, "ann", "default", final=True).threshold


def test_the_height_follows_the_gain_and_is_unknown_where_the_signal_clips():
    values = ecg("alice")
    assert features_of(-3 * values + 7).height == pytest.approx(3 * features_of(values).height, rel=0.02)
    assert math.isnan(features_of(np.minimum(values, values.max() / 2)).height)
    assert extract(values, RATE_HZ, DESK).sensor == DESK


def test_the_same_height_asks_for_less_and_another_for_more_up_to_a_limit():
    same, double, huge = (needed(heart(0.8, height=each)) for each in (1, 2, 1000))
    assert same < thresholds.FLOOR < double < huge < 0.85
    assert needed(heart(0.8, height=0.5)) == pytest.approx(double)


@pytest.mark.parametrize("height", [1, 5])
@pytest.mark.parametrize("sensor", [None, Sensor("ad8232"), Sensor("ad8232", "door")])
def test_the_height_says_nothing_unless_the_gain_is_known_to_be_the_same(sensor, height):
    assert needed(heart(0.8, height=height, sensor=sensor)) == pytest.approx(thresholds.FLOOR)
    unknown = heart(sensor=Sensor("ad8232"))
    assert needed(heart(0.8, height=height, sensor=sensor), entry=unknown) == pytest.approx(thresholds.FLOOR)


def test_a_match_at_another_rate_says_more():
    assert needed(heart(0.8, bpm=130)) < needed(heart(0.8))


def test_a_sender_gains_nothing_by_scaling_its_later_looks():
    first, scaled = heart(0.7, height=2), heart(0.7, height=1)
    assert needed(scaled) < 0.7 < needed(scaled.following(first)) == needed(first)


def test_a_sender_cannot_shed_a_wrong_height_by_naming_another_unit_later():
    first, renamed = heart(0.7, height=2), heart(0.7, height=2, sensor=Sensor("ad8232", "another unit"))
    assert needed(renamed) < needed(renamed.following(first)) == needed(first)


def test_a_look_alike_on_the_same_kind_of_sensor_raises_the_threshold():
    probe, alone = heart(0.8), needed(heart(0.8))
    assert needed(probe, ("bea", heart(0.75, 2))) >= 0.75 > alone
    assert needed(probe, ("bea", heart(0.78, 2)), users=5) > 0.8 > needed(probe, users=5)
    assert needed(probe, ("bea", heart(0.75, 2, sensor=Sensor("polar-h10", "strap")))) == alone
    assert needed(probe, ("bea", heart(0.75, 2, height=3))) < 0.7
    assert needed(probe, ("ann-again", heart(0.97, 2))) == alone


def test_more_is_asked_the_fewer_other_users_have_been_seen_on_that_kind_of_sensor():
    probe = heart(0.8)
    alone, few, many, more = (needed(probe, users=count) for count in (0, 2, 5, 60))
    assert alone > few > many == more
    assert many < thresholds.FLOOR < needed(heart(0.8, sensor=None), users=0)
    assert needed(probe, *crowd(sensor=Sensor("polar-h10", "strap")), users=0) == alone
    assert needed(probe, *[(f"ann-{n}", heart()) for n in range(50)], users=0) == alone


def test_height_and_rate_help_a_stranger_only_a_little_against_a_lone_user():
    alone, among_others = (
        min(needed(heart(0.8, height=each, bpm=140), users=count) for each in (0.5, 1, 2)) for count in (0, 5)
    )
    assert alone == pytest.approx(0.735)
    assert among_others < 0.7


def test_a_confirmed_entry_stands_only_for_itself():
    second, between = heart(0.6).vector, heart(0.9).vector
    enrolled, confirmed = (
        Gallery([("ann", heart()), ("ann", replace(heart(), vector=second, confirmed=each))]).scores(between)
        for each in (False, True)
    )
    assert enrolled > 0.99 > 0.91 > confirmed


@given(st.lists(st.floats(-1, 1), max_size=300))
def test_other_users_never_lower_a_threshold_or_put_it_out_of_reach(neighbors):
    personal, local, _ = thresholds.among(heart().vector[None], np.array(neighbors))
    assert personal - 1e-9 <= local <= (1 + personal) / 2 + 1e-9


def test_a_table_of_needed_scores_agrees_with_single_verdicts():
    entries = [("ann", heart()), ("ann", heart(0.6, 2, height=2, bpm=120)), ("bea", heart(0.7, 3))]
    gallery, probes = Gallery(entries), [heart(0.9), heart(0.5, 2, height=1.7), heart(0.8, 3, sensor=None)]
    singly = [[gallery.judge(p, user, "strict", True).threshold for user in gallery.users] for p in probes]
    np.testing.assert_allclose(gallery.needed(probes, "strict"), singly)


@pytest.mark.parametrize(
    ("folder", "people", "most_refused"),
    [("visits", identity_visits.heartprint, 0.3), ("ads1292r", identity_trials.ads1292r_people, 0.3)],
)
def test_real_strangers_on_one_sensor_stay_within_the_promise(folder, people, most_refused):
    recordings(folder)
    default, strict = study(methods.load("embedding", methods.SAME_SENSOR), people(), [6])[0].levels
    assert default.false_accepts.value <= 0.01
    assert strict.false_accepts.value <= 0.001
    assert default.false_rejects.value <= most_refused


@pytest.mark.parametrize(
    ("folder", "people", "most_let_in"),
    [("visits", identity_visits.polar_h10, 0.01), ("ads1292r", identity_trials.ads1292r_people, 0.03)],
)
def test_few_real_strangers_pass_as_a_lone_user(folder, people, most_let_in):
    """One look-alike pair makes the ADS1292R miss the aim of 1%, as docs/accuracy/identity.md says."""
    recordings(folder)
    alone = methods.load("embedding", replace(methods.SAME_SENSOR, kind=""))
    default, strict = study(alone, people(), [6])[0].levels
    assert default.false_accepts.value <= most_let_in
    assert strict.false_accepts.value <= 0.001
