import numpy as np
import pytest

from processors.identity.continuity import EVERY_S, UNCONFIRMED_S, WINDOW_S, Continuity
from processors.identity.heartbeat import NOISY
from processors.identity.matcher import extract
from tests.rigs.identity import RATE_HZ, at_angle, continuity_of, ecg, features_of


@pytest.fixture
def session():
    return continuity_of("alice")


def ends_at_s(session, values):
    for end_s in np.arange(WINDOW_S, len(values) / RATE_HZ, EVERY_S):
        window = values[round((end_s - WINDOW_S) * RATE_HZ) : round(end_s * RATE_HZ)]
        if not session.check(extract(window, RATE_HZ)):
            return end_s
    return None


@pytest.mark.parametrize("other", ["bob", "stranger"])
def test_a_takeover_ends_the_session_within_30_s(session, other):
    assert 12 < ends_at_s(session, np.concatenate([ecg("alice", 12, seed=2), ecg(other, 40)])) <= 12 + 30
    assert session.reason == "other_person"
    assert not session.check(features_of(ecg("alice", WINDOW_S)))


def test_an_owner_who_moves_and_whose_heart_speeds_up_stays_in(session):
    values = np.concatenate([ecg("alice", 15, seed=bpm, bpm=bpm) for bpm in (70, 95, 120, 140)])
    values[2500:6500] += np.random.default_rng(0).normal(0, 0.25, 4000)
    assert ends_at_s(session, values) is None
    assert session.reason is None


def test_unreadable_signal_is_borne_only_so_long(session):
    checks = round(UNCONFIRMED_S / EVERY_S)
    assert all(session.check(NOISY) for _ in range(checks - 1))
    assert session.check(features_of(ecg("alice", WINDOW_S, seed=2)))
    assert [session.check(NOISY) for _ in range(checks)].index(False) == checks - 1
    assert session.reason == "unconfirmed"


def test_spoiling_every_other_window_does_not_keep_a_stranger_in(session):
    stranger = features_of(ecg("bob", WINDOW_S))
    assert not all(session.check(each) for each in [stranger, NOISY] * 10)


def test_a_kind_of_beat_that_came_and_went_is_known_when_it_stays(session):
    usual, other = (features_of(ecg(person, WINDOW_S, seed=3)) for person in ("alice", "bob"))
    assert all(session.check(each) for each in [other] * 5 + [usual] * 3 + [other] * 100)
    stranger = features_of(ecg("stranger", WINDOW_S))
    assert not all(session.check(stranger) for _ in range(10))


def test_a_stranger_who_then_spoils_the_signal_is_out_as_soon(session):
    stranger = features_of(ecg("bob", WINDOW_S))
    assert not all(session.check(each) for each in [stranger] * 5 + [NOISY] * 5)
    assert session.reason == "other_person"


@pytest.mark.parametrize(("threshold", "stays"), [(0.8, True), (0.92, False)])
def test_a_look_alike_is_judged_by_the_owners_own_threshold(threshold, stays):
    session = Continuity([at_angle(1).vector], at_angle(1).vector, threshold)
    assert all(session.check(at_angle(0.88)) for _ in range(10)) == stays
