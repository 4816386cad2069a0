import numpy as np
import pytest

from gateway.sensors.simulation.heart import beat_times
from processors.identity.published import fiducial_svm, fiducials, pan_tompkins
from tests.rigs.identity import RATE_HZ, ecg


def test_pan_tompkins_finds_every_r_peak():
    found_s = pan_tompkins.r_peaks(ecg("alice", 20), RATE_HZ) / RATE_HZ
    assert found_s[(found_s > 0.5) & (found_s < 19.5)] == pytest.approx(
        beat_times("alice-1", 70, 0.5, 19.5), abs=0.01
    )


def test_the_35_features_hold_the_intervals_and_heights_of_the_beat():
    times_s = np.arange(5000) / RATE_HZ % 1
    waves = ((0.15, 0.32, 0.02), (1.0, 0.5, 0.01), (-0.2, 0.53, 0.008), (0.3, 0.78, 0.04))
    values = sum(height * np.exp(-0.5 * ((times_s - at_s) / width_s) ** 2) for height, at_s, width_s in waves)
    features = fiducial_svm.read(values, RATE_HZ).features
    assert features.shape == (fiducials.COUNT,)
    # The steepest tangents of a bell curve meet its base two deviations from the middle.
    assert features[[0, 3]] / RATE_HZ == pytest.approx([0.08, 0.16], abs=0.015)
    assert features[[9, 10, 12, 13]] == pytest.approx([0.15, 1, 1.2, 0.3], abs=0.04)


def test_relief_f_ranks_the_telling_feature_first():
    labels = np.repeat([0, 1, 2], 20)
    samples = np.random.default_rng(0).normal(size=(60, 5)) * [100, 1, 1, 0.2, 0]
    samples[:, 3] += labels
    assert fiducial_svm.relief_f(samples, labels).argmax() == 3


@pytest.mark.parametrize("names", [("alice", "bob"), ("alice", "bob", "carol", "dave")])
def test_only_the_owner_wins_every_duel(names):
    classifier = fiducial_svm.Classifier([[fiducial_svm.read(ecg(name, 20, 0), RATE_HZ)] for name in names])
    probes = [fiducial_svm.read(ecg(name), RATE_HZ) for name in names]
    for feature_count in (10, 35):
        won = classifier.scores(probes, feature_count) > fiducial_svm.THRESHOLD
        assert (won == np.eye(len(names), dtype=bool)).all()
