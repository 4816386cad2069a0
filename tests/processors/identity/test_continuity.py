import numpy as np
import pytest

from processors.identity.continuity import EVERY_S, UNCONFIRMED_S, WINDOW_S
from processors.identity.heartbeat import NOISY
from processors.identity.matcher import extract
from tests.rigs.identity import RATE_HZ, continuity_of, ecg, features_of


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
