import json
from base64 import b64encode

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.common.errors import GatewayError
from gateway.sensors.protocols import ad8232
from gateway.sensors.relay import Relay
from gateway.sensors.spec import DeviceSpec
from mobile_bridge.relay import messages
from mobile_bridge.relay.conversation import IDLE_S, MAX_MESSAGES_PER_S, Conversation


class Phone:
    """Talks to a conversation on a clock of its own, and is the sink of its blocks too."""

    def __init__(self, decoder):
        self.blocks, self.statuses, self.now_t = [], [], 1000.0
        self.block, self.status = self.blocks.append, self.statuses.append
        self.conversation = Conversation(Relay(DeviceSpec("p", "phone", ""), self, decoder), self.now_t)

    def say(self, kind, after_s=0.0, **fields):
        self.now_t += after_s
        return self.conversation.hear(json.dumps({"type": kind, **fields}), self.now_t)

    def stream_lines(self, first, seconds):
        for start in range(first, first + 100 * seconds, 10):
            self.say("data", 0.1, data=b64encode(ad8232.encode(range(start, start + 10))).decode())


def refusal(action):
    with pytest.raises(GatewayError) as caught:
        action()
    return caught.value.reason, str(caught.value)


def test_bytes_become_samples_and_a_gap_is_never_spliced_over():
    phone = Phone("ad8232")
    phone.say("connected")
    phone.stream_lines(1, 4)
    before = len(phone.blocks)
    phone.say("gap")
    phone.stream_lines(600, 4)
    values = np.concatenate([block.values for block in phone.blocks[:before]])
    assert len(values) > 300
    assert (np.diff(values) == 1).all()
    assert phone.blocks[before].seq == 0
    assert phone.blocks[before].values[0] >= 600


def test_a_lost_sensor_stays_offline_for_that_reason_until_it_is_back():
    phone = Phone("ad8232")
    phone.stream_lines(1, 4)
    phone.say("disconnected")
    for _ in range(30):
        phone.say("ping", 1)
        phone.conversation.tick(phone.now_t)
    assert phone.statuses[-1].state == "offline"
    assert "has lost the sensor" in phone.statuses[-1].reason
    phone.say("connected")
    phone.stream_lines(1, 4)
    assert phone.statuses[-1].state == "streaming"


def test_colors_keep_their_faults():
    phone = Phone("face-camera")
    for index in range(180):
        frame = {"t": index / 30, "rgb": [190, 140, 120], "fault": "two_faces" if index >= 120 else None}
        phone.say("colors", 1 / 30, frames=[frame])
    assert [phone.blocks[0].fault, phone.blocks[-1].fault] == ["", "two_faces"]
    assert np.allclose(phone.blocks[0].values, [190, 140, 120])


def test_a_ping_is_answered_whatever_else_it_holds():
    assert Phone("ad8232").say("ping", from_a_later_version=1) == [messages.Pong()]


@pytest.mark.parametrize(
    ("text", "reason", "words"),
    [
        (None, "bad_message", "JSON text"),
        ("512\r\n", "bad_message", "Expected `object`"),
        ('{"type": "hello"}', "bad_message", "hello"),
        ('{"type": "data", "data": "not base64!"}', "bad_message", "base64"),
        ('{"type": "colors", "frames": [{"t": 0, "rgb": [1, 2]}]}', "bad_message", "rgb"),
        ('{"type": "colors", "frames": []}', "sensor_failed", "sends bytes"),
        pytest.param(" " * 70_000, "too_large", "65,536", id="long"),
    ],
)
def test_a_bad_message_is_refused_by_name(text, reason, words):
    found, detail = refusal(lambda: Phone("ad8232").conversation.hear(text, 1000))
    assert found == reason
    assert words in detail


def test_the_rate_of_messages_is_limited():
    phone = Phone("ad8232")
    for _ in range(10 * MAX_MESSAGES_PER_S):
        phone.say("ping", 1 / MAX_MESSAGES_PER_S)
    assert refusal(lambda: [phone.say("ping") for _ in range(10 * MAX_MESSAGES_PER_S)])[0] == "rate_limit"


def test_a_phone_that_says_nothing_is_let_go():
    phone = Phone("ad8232")
    phone.conversation.tick(phone.now_t + IDLE_S - 1)
    assert refusal(lambda: phone.conversation.tick(phone.now_t + IDLE_S + 1))[0] == "idle"


_NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.floats(0, 255)
_MESSAGES = st.fixed_dictionaries(
    {
        "type": st.sampled_from(["connected", "data", "colors", "gap", "disconnected", "stop"]),
        "channel": st.sampled_from(["", "2a19", "2a37", "fb005c81-02e7-f387-1cad-8acd2d8df0c8"]),
        "data": st.binary().map(lambda data: b64encode(data).decode()),
        "frames": st.lists(st.fixed_dictionaries({"t": _NUMBERS, "rgb": st.tuples(*[_NUMBERS] * 3)})),
    }
)


@pytest.mark.parametrize("decoder", ["pulsegate", "polar-h10", "ble-heart-rate", "finger-camera"])
@given(st.lists(_MESSAGES, max_size=12))
def test_any_order_of_messages_gets_writes_or_a_refusal(decoder, sent):
    phone = Phone(decoder)
    for message in sent:
        try:
            replies = phone.conversation.hear(json.dumps(message), phone.now_t)
        except GatewayError as error:
            assert error.reason == "sensor_failed"
            return
        assert all(isinstance(reply, messages.Write) for reply in replies)
