import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors.ecg.detector import BEAT_WEIGHTS
from processors.ecg.network import MODELS, Stack, load_weights

WEIGHTS = load_weights(MODELS / BEAT_WEIGHTS)
FEATURES = np.random.default_rng(0).random((130, 5, 32), np.float32)
FEATURES[..., -1] = 1


def test_it_is_a_stack_of_dilated_convolutions():
    hidden = FEATURES.reshape(-1, 32).astype(float) @ WEIGHTS.embed
    for layer in WEIGHTS.layers:
        padded = np.pad(hidden, ((2 * layer.dilation, 0), (0, 0)))
        taps = [padded[step * layer.dilation :][: len(hidden)] for step in range(3)]
        hidden = taps[1 if layer.centered else 2] + (np.hstack(taps) @ layer.expand).clip(0) @ layer.project
    assert Stack(WEIGHTS).step(FEATURES).reshape(-1, 4) == pytest.approx(hidden @ WEIGHTS.head, abs=1e-3)


@given(st.lists(st.integers(1, 4) | st.integers(1, 100), min_size=1, max_size=6))
def test_no_cut_changes_a_bit_of_the_outputs(sizes):
    stack, stops = Stack(WEIGHTS), np.resize(sizes, len(FEATURES)).cumsum()
    pieces = [stack.step(piece) for piece in np.split(FEATURES, stops[stops < len(FEATURES)])]
    np.testing.assert_array_equal(np.concatenate(pieces), Stack(WEIGHTS).step(FEATURES))
