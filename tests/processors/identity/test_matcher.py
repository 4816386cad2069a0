import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors.identity import thresholds
from processors.identity.matcher import (
    LOOKS_S,
    Features,
    Gallery,
    Refusal,
    advice,
    extract,
    extract_enrollment,
)
from processors.identity.network import turned, unit
from tests.rigs.cli import ROOT
from tests.rigs.identity import RATE_HZ, at_angle, ecg, features_of

PEOPLE = ("alice", "bob", "carol", "stranger")
TIMES_S = np.arange(6 * RATE_HZ) / RATE_HZ

ALONE = 0.766  # the score that a rare heart needs where it has no neighbors


@pytest.fixture(scope="module")
def gallery():
    return Gallery([(name, features_of(ecg(name, 20, seed=0)).vector) for name in PEOPLE])


@pytest.mark.parametrize("bpm", [60, 75, 90])
@pytest.mark.parametrize("person", PEOPLE)
def test_a_person_is_accepted_as_no_one_but_themselves(gallery, person, bpm):
    probe = features_of(ecg(person, bpm=bpm))
    verdicts = {user: gallery.judge(probe, user, "default", final=True).verdict for user in PEOPLE}
    assert verdicts == {user: "accept" if user == person else "reject" for user in PEOPLE}
    assert gallery.judge(probe, None, "default", final=True).user == person


@pytest.mark.parametrize("rate_hz", [90, 130.3, 1000])
@pytest.mark.parametrize("mains_hz", [50, 60])
def test_another_rate_and_strong_hum_do_not_matter(gallery, rate_hz, mains_hz):
    values = ecg("alice", rate_hz=rate_hz)
    values += 0.5 * np.sin(2 * np.pi * mains_hz * np.arange(len(values)) / rate_hz)
    assert gallery.judge(features_of(values, rate_hz), "alice", "default", final=True).verdict == "accept"


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-3, 0), (-340, 512), (2e5, 8e6)])
def test_polarity_gain_and_offset_leave_every_score_as_it_is(gallery, gain, offset):
    plain, changed = features_of(ecg("bob")), features_of(gain * ecg("bob") + offset)
    assert gallery.scores(changed.vector) == pytest.approx(gallery.scores(plain.vector), abs=0.005)


def test_a_few_bad_beats_and_samples_are_left_out(gallery):
    values = ecg("alice", 9)
    values[300:420] += np.random.default_rng(0).normal(0, 0.7, 120)
    values[900], values[1200:1205], values[1500] = 30, np.nan, np.inf
    assert gallery.judge(features_of(values), "alice", "default", final=True).verdict == "accept"


@pytest.mark.parametrize(
    ("values", "rate_hz", "reason"),
    [
        (np.zeros(0), RATE_HZ, "too_short"),
        (ecg("alice", 2), RATE_HZ, "too_short"),
        (ecg("alice"), 25, "bad_rate"),
        (ecg("alice"), float("nan"), "bad_rate"),
        (np.full(1500, np.nan), RATE_HZ, "gaps"),
        (np.full(1500, 1023.0), RATE_HZ, "flat"),
        (np.sin(2 * np.pi * 50 * TIMES_S), RATE_HZ, "mains_hum"),
        (np.random.default_rng(0).normal(size=1500), RATE_HZ, "noisy"),
        (np.random.default_rng(0).normal(size=5000).cumsum(), RATE_HZ, "noisy"),
    ],
)
def test_what_is_no_ecg_is_refused_with_a_reason_and_a_hint(values, rate_hz, reason):
    refusal = extract(values, rate_hz)
    assert refusal.reason == reason
    assert refusal.hint


@given(st.lists(st.floats(width=32), min_size=1, max_size=300), st.floats(50, 300))
def test_any_samples_give_a_refusal_or_a_unit_vector(pattern, rate_hz):
    found = extract(np.resize(np.array(pattern), round(6 * rate_hz)), rate_hz)
    assert isinstance(found, Refusal) or np.linalg.norm(found.vector) == pytest.approx(1, abs=1e-3)


def test_a_close_call_waits_for_the_last_look():
    gallery = Gallery([("ann", at_angle(1).vector)])

    def verdicts(score):
        return [gallery.judge(at_angle(score), "ann", "default", final).verdict for final in (False, True)]

    assert verdicts(0.99) == ["accept", "accept"]
    assert verdicts(ALONE + 0.001) == ["unsure", "accept"]
    assert verdicts(ALONE - 0.001) == ["unsure", "reject"]
    assert verdicts(0.1) == ["reject", "reject"]
    assert (LOOKS_S[0], LOOKS_S[-1]) == (6, 20)


def test_strict_and_a_crowd_both_ask_for_more():
    ann = [("ann", at_angle(1).vector)]
    crowd = Gallery(ann + [(f"user-{n}", at_angle(0, axis=2 + n % 20).vector) for n in range(500)])
    probe = at_angle(ALONE + 0.001)
    assert Gallery(ann).judge(probe, None, "default", final=True).user == "ann"
    assert crowd.judge(probe, "ann", "default", final=True).verdict == "accept"
    assert crowd.judge(probe, "ann", "strict", final=True).verdict == "reject"
    nobody = crowd.judge(probe, None, "default", final=True)
    assert (nobody.verdict, nobody.user) == ("reject", None)


def test_two_users_who_fit_equally_well_are_not_guessed_between():
    twins = Gallery([("ann", at_angle(1).vector), ("bea", at_angle(1).vector)])
    decision = twins.judge(at_angle(1), None, "default", final=True)
    assert (decision.verdict, decision.ambiguous) == ("reject", True)
    assert not twins.judge(at_angle(0.7), None, "default", final=True).ambiguous


def test_a_heart_that_is_enrolled_under_another_id_is_found(gallery):
    again = features_of(ecg("bob", 20, seed=5)).vector
    assert gallery.same_heart(again, but="robert") == ["bob"]
    assert gallery.same_heart(again, but="bob") == []


def test_a_common_heart_needs_a_closer_match_than_a_rare_one():
    with np.load(thresholds.COHORTS) as cohorts:
        straps = unit(cohorts["polar_strap"].astype(np.float32))
    halves = straps[(straps[:500] @ straps.T > 0.7).sum(axis=1).argmax()].reshape(2, -1)
    common = np.pad(halves, [(0, 0), (0, len(at_angle(1).vector) // 2 - halves.shape[1])]).ravel()
    gallery = Gallery([("common", common), ("rare", at_angle(1).vector)])
    assert thresholds.FLOOR < gallery.threshold("rare") == pytest.approx(ALONE)
    assert gallery.threshold("common") > 0.85
    assert [thresholds.distinctiveness(each) for each in (common, at_angle(1).vector)] == [
        "common",
        "distinct",
    ]
    both = Gallery([("ann", at_angle(1).vector), ("ann", common)])
    assert both.threshold("ann") >= gallery.threshold("common")  # over all of a user's entries


def test_an_enrollment_is_refused_when_its_halves_differ_or_it_is_noisy():
    steady = ecg("alice", 20)
    noisy = steady + np.random.default_rng(0).normal(0, np.ptp(steady) / 6, len(steady))
    changed = np.concatenate([ecg("alice", 10), ecg("bob", 10)])
    assert isinstance(extract_enrollment(steady, RATE_HZ, final=False), Features)
    for values in (noisy, changed):
        assert isinstance(extract(values, RATE_HZ), Features)
        assert extract_enrollment(values, RATE_HZ, final=True).reason == "unsteady"


def test_a_refused_owner_with_a_racing_heart_is_told_to_rest():
    assert "rest for a minute" in advice(features_of(ecg("alice", bpm=140)))
    assert "rest for a minute" not in advice(features_of(ecg("alice")))


def test_an_unknown_user_and_an_empty_gallery_reject(gallery):
    probe = features_of(ecg("alice"))
    assert gallery.judge(probe, "nobody", "default", final=False).verdict == "reject"
    assert Gallery([]).judge(probe, None, "default", final=False).verdict == "reject"


def test_a_second_enrollment_covers_the_days_in_between_even_upside_down():
    first, between, second = at_angle(1), at_angle(np.cos(0.6)), at_angle(np.cos(1.2))
    once = Gallery([("ann", first.vector)])
    twice = Gallery([("ann", first.vector), ("ann", turned(second.vector))])
    assert twice.scores(between.vector) > 0.95 > once.scores(between.vector)


def test_the_gateway_can_import_identity_without_the_slow_libraries():
    code = (
        "import sys, processors.identity.continuity, processors.identity.published.ecg_sign;"
        "print(sorted({'scipy', 'onnxruntime'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "[]"
