import numpy as np
import pytest

from processors.ecg.grid import HOP, RATE_HZ
from processors.ecg.hum import HumCanceller
from tests.rigs.drawn_ecg import draw, heartbeats

T = np.arange(12 * RATE_HZ) / RATE_HZ


def cleaned(values):
    canceller = HumCanceller()
    return np.concatenate([canceller.feed(hop)[0] for hop in values.reshape(-1, HOP)])


@pytest.mark.parametrize("bpm", [50, 72, 120, 180])
def test_without_a_tone_the_signal_is_untouched(bpm):
    values = draw(heartbeats(12, bpm), 12, RATE_HZ)
    np.testing.assert_array_equal(cleaned(values), values)


@pytest.mark.parametrize(
    "hum",
    [
        np.sin(2 * np.pi * 10.1 * T),
        np.sin(2 * np.pi * 10.1 * T) + 0.5 * np.sin(2 * np.pi * 30.3 * T),
        np.sin(2 * np.pi * (14 + 0.02 * T) * T) * (1 + 0.3 * np.sin(T)),
    ],
    ids=["steady", "with a harmonic", "drifting and swelling"],
)
def test_tones_are_removed_from_the_first_sample(hum):
    values = draw(heartbeats(12), 12, RATE_HZ)
    left = cleaned(values + hum) - values
    assert left[:RATE_HZ].std() < 0.2 * hum.std()
    assert left.std() < 0.1 * hum.std()
