"""The embedded broker's rules, tried with an ordinary MQTT client."""

import socket

import pytest

from tests.rigs.gateway import ADMIN, Gateway, eventually, mqtt_inbox

FORGED = "pulsegate/devices/desk/auth"
SUBSCRIBERS = ("admin", "read", "homeassistant")

# Who may subscribe, and who may publish.
TOPICS = {
    "pulsegate/devices/desk/wear": (SUBSCRIBERS, ()),
    FORGED: (SUBSCRIBERS, ()),
    "pulsegate/gateways/other/status": (SUBSCRIBERS, ()),
    "pulsegate/users/alice/presence": (SUBSCRIBERS, ()),
    "pulsegate/samples/desk/ecg": ((), ()),
    "pulsegate/control/devices": ((), ()),
    "homeassistant/device/desk/config": (("homeassistant",), ()),
    "homeassistant/status": (("homeassistant",), ("homeassistant",)),
    "elsewhere": ((), ()),
}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("broker")) as gateway:
        gateway.call("POST", "/v1/users", {"id": "alice"})
        gateway.pair("desk")
        yield gateway


def let_pass(inbox):
    """Return once a later message has come, so that an earlier one would have too."""
    seen = len(inbox.all("beat"))
    eventually(lambda: len(inbox.all("beat")) > seen + 1)


def test_only_subscriber_tokens_connect(gateway):
    others = [gateway.token("verify"), gateway.token("device", device="desk")]
    others += [gateway.token(scope, user="alice") for scope in ("phone", "join")]
    for password in (None, "", "wrong", *others):
        with mqtt_inbox(gateway.mqtt_port, password) as inbox:
            assert inbox.code.is_failure and not inbox.messages


@pytest.mark.parametrize("scope", SUBSCRIBERS)
def test_every_topic(gateway, scope):
    token = gateway.token(scope)
    with (
        mqtt_inbox(gateway.mqtt_port, token, *TOPICS) as client,
        mqtt_inbox(gateway.mqtt_port, gateway.token("homeassistant"), "#") as witness,
    ):
        assert [not code.is_failure for code in client.granted] == [
            scope in TOPICS[topic][0] for topic in TOPICS
        ]
        for topic in TOPICS:
            client.client.publish(topic, b"forged", qos=1).wait_for_publish(60)
        let_pass(witness)
        passed = {message.topic for message in witness.messages if message.payload == b"forged"}
        assert passed == {topic for topic in TOPICS if scope in TOPICS[topic][1]}
    assert (
        "pulsegate_malformed_messages_total 0.0" in gateway.http.get("/metrics").text
    )  # nor did the gateway


@pytest.mark.parametrize("wide", ["#", "pulsegate/#", "+/+/+/+", "pulsegate/+/desk/#"])
def test_a_wide_filter_gets_no_samples(gateway, wide):
    with mqtt_inbox(gateway.mqtt_port, gateway.token("read"), wide, username="gateway") as inbox:
        let_pass(inbox)
        assert {message.topic.split("/")[1] for message in inbox.messages} <= {"devices", "gateways"}


def test_a_last_will_cannot_forge_an_event(gateway):
    token = gateway.token("read")
    with mqtt_inbox(gateway.mqtt_port, token) as witness:
        with mqtt_inbox(
            gateway.mqtt_port, token, prepare=lambda c: c.will_set(FORGED, b"x", 1, True)
        ) as dying:
            dying.client.socket().shutdown(socket.SHUT_RDWR)
            let_pass(witness)
        assert FORGED not in {message.topic for message in witness.messages}


def test_nobody_displaces_another_client_by_its_id(gateway):
    with mqtt_inbox(gateway.mqtt_port, gateway.token("read"), client_id="door") as door:
        for password in ("wrong", gateway.token("read")):
            with mqtt_inbox(gateway.mqtt_port, password, client_id="door"):
                let_pass(door)


def test_retained_state_goes_only_to_those_who_subscribed_to_it(gateway):
    with mqtt_inbox(gateway.mqtt_port, ADMIN, "pulsegate/devices/+/beat") as inbox:
        let_pass(inbox)
        assert {event["type"] for event in inbox.events} == {"beat"}


def test_revoking_a_token_disconnects_it(gateway):
    issued = gateway.call("POST", "/v1/tokens", {"scope": "read"})
    with mqtt_inbox(gateway.mqtt_port, issued["token"]) as inbox:
        gateway.call("DELETE", f"/v1/tokens/{issued['id']}")
        eventually(lambda: inbox.code.is_failure)


@pytest.mark.parametrize("garbage", [b"GET / HTTP/1.1\r\n\r\n" * 20, b"\x10\xff\xff\xff\x7f", b"\x00" * 64])
def test_garbage_costs_only_its_own_connection(gateway, garbage):
    with socket.create_connection(("127.0.0.1", gateway.mqtt_port), 60) as sock:
        sock.sendall(garbage)
    with mqtt_inbox(gateway.mqtt_port, ADMIN) as inbox:
        let_pass(inbox)
