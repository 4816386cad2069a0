"""ECG of made-up people, as arrays and as files."""

import numpy as np

from gateway.sensors.simulation.ecg import EcgGenerator
from processors.identity.matcher import Features, extract

RATE_HZ = 250


def ecg(person, seconds=6, seed=1, bpm=70, rate_hz=RATE_HZ):
    generator = EcgGenerator(person, rate_hz=rate_hz, bpm=bpm, seed=f"{person}-{seed}")
    return generator.read(round(seconds * rate_hz))


def features_of(values, rate_hz=RATE_HZ):
    found = extract(values, rate_hz)
    assert isinstance(found, Features), found
    return found


def write_csv(path, values, rate_hz=RATE_HZ):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = np.column_stack([np.arange(len(values)) / rate_hz, values])
    np.savetxt(path, rows, fmt="%.4f", delimiter=",", header="time,ecg_mV", comments="")
    return path
