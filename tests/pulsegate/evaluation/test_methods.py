import sys

import numpy as np
import pytest

from processors.identity.heartbeat import NOISY
from pulsegate.errors import CommandError
from pulsegate.evaluation import cohort, methods
from pulsegate.evaluation.segment import read_segment
from pulsegate.evaluation.study import study
from tests.rigs.identity import RATE_HZ, ecg
from tests.rigs.needs import recordings


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("closed-set", "torch", "train"), ("fiducial-svm", "sklearn", "research")]
)
def test_a_missing_extra_is_named(monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(CommandError, match=rf"{module}.*pip install '\.\[{extra}\]'"):
        methods.load(name)


@pytest.mark.parametrize("name", ["embedding", "template", "fiducial-svm"])
def test_scores_keep_their_places_around_refused_captures(name):
    method = methods.load(name)
    alice, bob, probe = (
        method.read(ecg(*each), RATE_HZ) for each in (("alice", 20, 0), ("bob", 20), ("alice",))
    )
    scores = method.scores([[NOISY], [bob], [NOISY, alice]], [NOISY, probe])
    assert np.isnan(scores).tolist() == [[True, True, True], [True, False, False]]
    assert scores[1, 1] < method.thresholds["default"] < scores[1, 2]


def test_a_classifier_needs_two_people():
    method = methods.load("fiducial-svm")
    alice = method.read(ecg("alice"), RATE_HZ)
    with pytest.raises(CommandError, match="at least 2 usable enrollments"):
        method.scores([[alice], [NOISY]], [alice])


def test_real_people_are_told_apart_as_well_as_the_docs_say():
    found = cohort.find_recordings(recordings("ecgid"))
    people = cohort.read_people(found, lambda path: read_segment(path, 20, None, None), enrollments=1)
    result, _ = study(methods.load("embedding"), people, [6])
    default, strict = result.levels
    assert result.eer.value <= 0.015
    assert default.false_accepts.value < 0.008
    assert default.false_rejects.value <= 0.1
    assert strict.false_accepts.value < 0.0015
    assert result.failures_to_capture.value <= 0.01
