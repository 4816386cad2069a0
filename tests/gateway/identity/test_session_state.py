import numpy as np
import pytest

from gateway.identity.session_state import SessionState
from processors.blocks import Block

BLOCK = Block("desk", "ecg", 0, 0, 250, "mV", np.zeros(50))
RATE = {"type": "heart_rate", "device": "desk", "bpm": None}


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        ({"type": "wear", "worn": True}, None),
        ({"type": "wear", "worn": False}, "not_worn"),
        ({"type": "wear", "worn": None}, "wear_unknown"),
        ({"type": "wear", "worn": False, "device": "other"}, None),
        ({"type": "status", "state": "offline"}, "sensor_silent"),
        ({"type": "quality", "state": "noisy"}, None),
        ({"type": "gap", "signal": "ecg", "duration_s": 0.4, "reason": "samples_lost"}, None),
        ({"type": "gap", "signal": "ecg", "duration_s": 4, "reason": "samples_lost"}, "signal_lost"),
        ({"type": "gap", "signal": "ecg", "duration_s": None, "reason": "taken_over"}, "signal_lost"),
    ],
)
def test_what_ends_a_session_at_once(event, reason):
    state = SessionState("desk", 0)
    state.hear({"device": "desk", **event}, 1)
    state.hear({"type": "wear", "device": "desk", "worn": True}, 1)
    assert state.reason_to_end(1) == reason


@pytest.mark.parametrize(
    ("going_on", "reason"), [([BLOCK, RATE], None), ([RATE], "sensor_silent"), ([BLOCK], "not_monitored")]
)
def test_it_needs_both_samples_and_verdicts_within_ten_seconds(going_on, reason):
    state = SessionState("desk", 0)
    for now_s in range(1, 10):
        for item in going_on:
            state.hear(item, now_s)
    assert state.reason_to_end(9) == reason
