import numpy as np
import pytest

from datasets import ppg as sets
from processors.events import Wear
from processors.ppg.calibration import CalibrationError, calibrate, sample_of
from processors.profiles import profile_as_json
from tests.rigs.needs import recordings
from tests.rigs.ppg import events_of, only, ppg_record, watch


def new_watch(placement, seconds=36, seed=1):
    """A sensor whose unit is a million times the simulator's count."""
    return ppg_record(watch((placement, seconds), seed=seed).signals["ppg"][1] / -1e6)


def learned(worn, off, method="pulse"):
    return calibrate("new", sample_of(worn.blocks()), sample_of(off.blocks()), method)


@pytest.mark.parametrize("method", ["pulse", "vote"])
@pytest.mark.parametrize("off", ["desk", "bag"])
def test_a_profile_learned_on_one_person_judges_another(off, method):
    result = learned(new_watch("worn"), new_watch(off), method)
    stored = profile_as_json(result.profile)
    assert result.worn.right == result.worn.chunks == 3 and not result.warnings
    for placement, worn in (("worn", True), (off, False)):
        assert only(Wear, events_of(new_watch(placement, seed=2), stored))[-1].worn is worn


def test_a_dead_flat_signal_off_the_wrist_is_fine():
    result = learned(new_watch("worn"), ppg_record(np.zeros(900)))
    assert 0 < result.profile.low < result.worn.swing < result.profile.high
    assert result.off.right == 3


def test_it_warns_when_size_tells_nothing():
    assert "about as large" in learned(new_watch("worn"), new_watch("flicker")).warnings[0]


@pytest.mark.parametrize(
    ("worn", "off", "seconds", "words"),
    [
        ("desk", "worn", 36, "swapped"),
        ("worn", "worn", 36, "swapped"),
        ("desk", "desk", 36, "no clear pulse"),
        ("worn", "desk", 20, "about a minute"),
    ],
)
def test_recordings_that_teach_nothing_are_refused(worn, off, seconds, words):
    with pytest.raises(CalibrationError, match=words):
        learned(new_watch(worn, seconds), new_watch(off, seconds))


def test_a_minute_of_each_from_a_real_e4_serves_the_vote_on_other_people():
    recordings("e4")
    worn, off = sets.e4("cycling"), sets.e4("covered")
    stored = profile_as_json(learned(worn[0].cut(0, 60), off[0].cut(600, 660), "vote").profile)
    for records, wanted in ((worn[1:], True), (off[2:], False)):
        verdicts = [e.worn for r in records for e in only(Wear, events_of(r.cut(120, 156), stored))]
        assert np.mean([verdict is wanted for verdict in verdicts]) >= 0.9
