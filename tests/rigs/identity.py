"""ECG of made-up people, as arrays and as files."""

import numpy as np

from gateway.sensors.simulation.ecg import EcgGenerator
from processors.identity.continuity import Continuity
from processors.identity.matcher import Features, extract
from processors.identity.network import WHITENING, similarity
from processors.identity.thresholds import personal

RATE_HZ = 250


def ecg(person, seconds=6, seed=1, bpm=70, rate_hz=RATE_HZ):
    generator = EcgGenerator(person, rate_hz=rate_hz, bpm=bpm, seed=f"{person}-{seed}")
    return generator.read(round(seconds * rate_hz))


def features_of(values, rate_hz=RATE_HZ):
    found = extract(values, rate_hz)
    assert isinstance(found, Features), found
    return found


def continuity_of(person):
    """As a session has it just after its login."""
    enrolled = features_of(ecg(person, 20, seed=0)).vector
    return Continuity([enrolled], features_of(ecg(person)).vector, personal(enrolled[None]))


def person_scoring(against, low, high):
    """A made-up person whose ECG scores within this range against another's."""
    enrolled = features_of(ecg(against, 20, seed=0)).vector
    others = (f"person-{number}" for number in range(2000))
    return next(
        each for each in others if low < similarity(enrolled, features_of(ecg(each, 20)).vector) < high
    )


def at_angle(score, axis=1):
    """Features of no real heart, which score `score` against `at_angle(1)`."""
    vector = np.zeros(len(np.load(WHITENING).T), np.float32)
    vector[-1] = score
    vector[-1 - axis] = np.sqrt(1 - score**2)
    return Features(vector, 6.0, b"")


def write_csv(path, values, rate_hz=RATE_HZ):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = np.column_stack([np.arange(len(values)) / rate_hz, values])
    np.savetxt(path, rows, fmt="%.4f", delimiter=",", header="time,ecg_mV", comments="")
    return path
