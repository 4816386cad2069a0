from itertools import permutations

import numpy as np
import pytest

from benchmarks.identity import visits
from benchmarks.identity.learning import thirty_days, wearers
from processors.identity import learning, thresholds
from processors.identity.heartbeat import NOISY
from processors.identity.learning import MAX_PER_SESSION, MAX_PER_USER, Learner, tied_to
from processors.identity.matcher import Features, Gallery
from processors.identity.network import blend, similarity
from tests.rigs.identity import RATE_HZ, at_angle, ecg, features_of
from tests.rigs.needs import recordings

OWNER = at_angle(1)


def learned(windows, entries=(OWNER.vector,), login=OWNER):
    learner = Learner(entries, login.vector)
    return [windows[at - 1] for at, window in enumerate(windows) if learner.confirms_last(window)]


def test_a_heart_that_changes_slowly_is_followed_a_few_times_at_most():
    windows = [at_angle(np.cos(angle)) for angle in np.arange(0, 3, 0.12)]
    assert learned(windows) == windows[3::3][:MAX_PER_SESSION]


def test_nothing_is_kept_that_is_known_noisy_or_not_confirmed():
    new = at_angle(0.92)
    assert learned([new, new]) == [new]
    assert learned([at_angle(0.99)] * 5) == []
    assert learned([Features(new.vector, 20, b"", noise=0.02)] * 5) == []
    assert learned([new, NOISY] * 5) == []


def test_a_look_alike_who_takes_over_is_not_learned_even_through_a_window_of_both():
    look_alike = at_angle(thresholds.FLOOR + 0.03)
    assert Gallery([("ann", OWNER.vector)]).judge(look_alike, "ann", "default", True).verdict == "accept"
    both = Features(blend([OWNER.vector, 1.5 * look_alike.vector]), 20, b"")
    assert learned([OWNER, both, both]) == [both]  # so it is only the next window that keeps it out
    assert learned([OWNER, both, *[look_alike] * 20]) == []


@pytest.mark.parametrize("at_s", [25, 30, 35])
def test_a_takeover_without_a_break_is_not_learned(at_s):
    values = np.concatenate([ecg("alice", at_s, seed=2), ecg("bob", 100 - at_s)])
    windows = [features_of(each) for each in values.reshape(-1, 20 * RATE_HZ)]
    kept = learned(windows, [features_of(ecg("alice", 20, seed=0)).vector], features_of(ecg("alice")))
    assert not set(kept) & set(windows[1:])


def test_an_entry_is_tied_to_the_nearest_enrollment_or_to_none():
    enrolled = [at_angle(0, axis=2).vector, OWNER.vector]
    assert [tied_to(enrolled, at_angle(score).vector) for score in (0.7, 0.5)] == [1, None]
    assert tied_to([], OWNER.vector) is None


def test_only_a_clean_near_miss_is_learned():
    enrolled, near = [at_angle(0, axis=2).vector, OWNER.vector], at_angle(0.6)
    assert learning.near_miss(enrolled, near) == 1
    assert learning.near_miss(enrolled, at_angle(0.5)).reason == "far_miss"
    assert learning.near_miss([], near).reason == "far_miss"
    assert learning.near_miss(enrolled, Features(near.vector, 20, b"", noise=0.03)).reason == "noisy"


def test_a_confirmed_entry_goes_when_it_stops_matching_or_is_one_too_many():
    entry, misses = at_angle(0.6).vector, 0
    for _ in range(learning.MAX_MISSES):
        assert learning.still_kept([misses]) == [0]
        misses = learning.misses_after(misses, entry, OWNER.vector)
    assert learning.still_kept([misses]) == []
    assert learning.misses_after(misses - 1, entry, at_angle(0.7).vector) == 0
    assert learning.still_kept([0, 5, 1, 5, 0]) == [0, 2, 3, 4]


def test_another_wearer_of_a_strap_does_not_keep_a_confirmed_entry_alive():
    recordings("visits")
    hearts = [one.enrolled[0].vector for one in visits.visitors(visits.polar_h10()).values()]
    alike = [pair for pair in permutations(hearts, 2) if similarity(*pair) >= thresholds.FLOOR]
    assert np.mean([learning.misses_after(0, *pair) for pair in alike]) > 0.8


def test_confirmed_near_misses_let_real_strap_wearers_in_and_no_more_strangers():
    recordings("visits")
    people = visits.visitors(visits.polar_h10())
    before, after = (visits.replay(people, confirming) for confirming in (False, True))
    assert np.mean(after.regulars) <= 0.1 < np.mean(before.regulars)
    assert after.strangers_in <= 0.01


def test_real_strangers_stay_under_one_in_a_hundred_after_thirty_days():
    recordings("exercise")
    before, after = thirty_days(wearers(probes_each=2))
    assert max(after.learned) == MAX_PER_USER
    assert after.strangers_in < 0.01
    assert after.owners_out < before.owners_out
