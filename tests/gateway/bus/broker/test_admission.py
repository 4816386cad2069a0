"""Who gets onto the embedded broker, and what the log says of the others."""

import asyncio
import socket
import ssl
from contextlib import ExitStack, closing, suppress

import pytest

from gateway.bus.broker import server as broker_module
from gateway.bus.broker.rules import Account
from gateway.store.tables import Device
from pulsegate.server.tls import make_tls
from tests.rigs.gateway import eventually
from tests.rigs.mqtt import VERSIONS, Client, EmbeddedBroker


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    return make_tls(tmp_path_factory.mktemp("tls"), [])


@pytest.fixture(scope="module")
def broker(tmp_path_factory, tls):
    with EmbeddedBroker(tmp_path_factory.mktemp("broker"), tls.context) as broker:
        yield broker


@pytest.fixture
def join(broker):
    with ExitStack() as stack:

        def join(password, version="5", client_id="", will=None, ca=None, **options):
            stack.callback((client := Client(version, client_id)).close)
            if will:
                client.paho.will_set(will, b"will")
            if ca:
                client.paho.tls_set(ca)
            return client.connect(broker.tls_port if ca else broker.port, "me", password, **options)

        yield join


def pair(broker, name, driver, address):
    row = Device(id=name, driver=driver, address=address, options={}, record=False, created_at=0)
    broker.write(lambda db: db.add(row))
    return broker.token("device", device=name)


def closes(sock):
    """What came before the broker closed it."""
    sock.settimeout(30)
    with suppress(ConnectionResetError):
        return b"".join(iter(lambda: sock.recv(1000), b""))
    return b""


@pytest.mark.parametrize("version", VERSIONS)
def test_a_refused_token_is_logged_with_its_cause_and_without_its_secret(broker, join, version, caplog):
    verify = broker.token("verify")
    for password, cause in ((None, "no password"), ("hunter2", "not a token"), (verify, "scope verify")):
        assert join(password, version).code == "Not authorized"
        assert "Refused an MQTT connection from 127.0.0.1" in caplog.text and cause in caplog.text
        assert not password or password not in caplog.text


@pytest.mark.parametrize(
    ("said", "answer", "cause"),
    [
        (b"\x10\x0f\0\6MQIsdp\3\2\0\x3c\0\1a", b"\x20\2\0\1", "neither MQTT 3.1.1 nor 5"),
        (b"\x10\x0c\0\4MQTT\4\0\0\x3c\0\0", b"\x20\2\0\2", "needs a client id"),
        (b"\x10\x0b\0\4MQTT\5\2\0\x3c\7", b"\x20\3\0\x81\0", "cut short"),
        (b"\x10\xff\xff\xff\x7f", b"", "too large"),
        (b"\x16\3\1\2\0", b"", "speaks TLS"),
        (b"GET / HTTP/1.1\r\n", b"", "not MQTT"),
    ],
)
def test_what_is_not_a_connect_is_answered_and_logged(broker, said, answer, cause, caplog):
    with socket.create_connection(("127.0.0.1", broker.port)) as sock:
        sock.sendall(said)
        assert closes(sock) == answer
    assert cause in caplog.text


def test_a_right_guess_is_refused_like_the_wrong_ones_before_it(tmp_path, caplog):
    with EmbeddedBroker(tmp_path) as broker:
        broker.tokens.admit_admin("admin", "guessable")
        broker.tokens.limit_guesses(1)

        def answer(password):
            with closing(Client("5")) as client:
                return client.connect(broker.port, "me", password).code

        assert answer("guessable") == "Success"
        eventually(lambda: answer("wrong") == answer("guessable") == "Server unavailable", every_s=0)
    assert "too many wrong tokens" in caplog.text


def test_tls_works_and_its_failures_are_logged(broker, join, tls, caplog):
    assert join(broker.logins["reader"], ca=str(tls.authority)).subscribe("#") == ["Granted QoS 1"]
    with socket.create_connection(("127.0.0.1", broker.tls_port)) as sock, pytest.raises(ssl.SSLError):
        ssl.create_default_context().wrap_socket(sock, server_hostname="localhost")
    eventually(lambda: "TLS failed (TLSV1_ALERT_UNKNOWN_CA)" in caplog.text)


@pytest.mark.parametrize("secure", [False, True])
def test_clients_that_vanish_or_stall_end_without_an_error(broker, join, tls, secure, caplog):
    ca, topic = str(tls.authority) if secure else None, "pulsegate/devices/desk/beat"
    join(broker.logins["reader"], ca=ca).close()
    stalled, sender = join(broker.logins["reader"], ca=ca), join(broker.logins["gateway"])
    stalled.subscribe(topic, qos=0)
    for _ in range(40):
        sender.publish(topic, bytes(500_000))
    assert "does not keep up" in caplog.text
    assert {record.levelname for record in caplog.records} == {"WARNING"}


def test_silent_sockets_keep_nobody_out(broker, join, monkeypatch):
    monkeypatch.setattr(broker_module, "MAX_CONNECTIONS", 5)
    with ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(("127.0.0.1", broker.port))) for _ in range(20)]
        assert join(broker.logins["reader"]).code == "Success"
        assert closes(idle[0]) == b"\x20\2\0\3"


def test_a_full_broker_still_admits_a_client_that_returns(broker, join, monkeypatch):
    token = broker.logins["reader"]
    join(token, client_id="door")
    monkeypatch.setattr(broker_module, "MAX_CONNECTIONS", 1)
    assert join(token).code == "Quota exceeded"
    assert join(token, client_id="door").code == "Success"


def test_one_token_cannot_take_every_connection(broker, join, monkeypatch):
    monkeypatch.setattr(broker_module, "MAX_CONNECTIONS_PER_TOKEN", 2)
    greedy = broker.token("read")
    codes = [join(greedy, client_id=name).code for name in ("a", "b", "c", "a")]
    assert codes == ["Success", "Success", "Quota exceeded", "Success"]
    assert join(broker.token("read")).code == "Success"


async def test_the_connections_of_one_token_share_its_allowance():
    broker, woke = broker_module._Broker(None, None), []

    async def rest(name, token, rest_s):
        await broker._rest(Account(token), rest_s)
        woke.append(name)

    await asyncio.gather(rest("first", "1", 0.2), rest("second", "1", 0.01), rest("other", "2", 0.01))
    assert woke == ["other", "first", "second"]


def test_a_client_that_goes_silent_is_dropped(broker, join, caplog):
    closes(join(broker.logins["reader"], keepalive_s=1).paho.socket())
    assert "gone silent" in caplog.text


def test_mqtt_5_is_told_what_it_may_not_do(broker, join, caplog):
    reader = join(broker.logins["reader"])
    assert reader.publish("pulsegate/devices/desk/auth") == "Not authorized"
    codes = reader.subscribe("pulsegate/samples/#", "$share/group/#")
    assert codes == ["Not authorized", "Shared subscription not supported"]
    assert "cannot publish to 'pulsegate/devices/desk/auth'" in caplog.text


@pytest.mark.parametrize("version", VERSIONS)
def test_a_device_token_publishes_for_its_own_polar_sensor_and_does_nothing_else(broker, join, version):
    token, own = pair(broker, f"h10-{version}", "polar-recorder", "A1B2C3D4"), "polar_recorder/ECG/A1B2C3D4"
    witness, app = join(broker.logins["gateway"]), join(token, version, will=own)
    witness.subscribe("#")
    others = [
        "polar_recorder/ECG/FFFFFFFF",
        f"{own}/more",
        "pulsegate/samples/h10/ecg",
        "homeassistant/status",
    ]
    for topic in (own, *others):
        app.publish(topic, topic, retain=True)
    assert all(code.is_failure for code in app.subscribe("#", own))
    app.die()
    witness.subscribe("#")  # which would bring whatever had been retained
    assert witness.heard() == [own.encode()]


def test_no_other_device_token_connects(broker, join):
    assert join(pair(broker, "watch", "push", "A1B2C3D4")).code == "Not authorized"
    assert join(pair(broker, "any", "polar-recorder", "+")).code == "Not authorized"


def test_a_device_that_is_given_another_sensor_loses_its_connection(broker, join):
    app = join(pair(broker, "moved", "polar-recorder", "00000001"))
    broker.write(lambda db: setattr(db.get(Device, "moved"), "address", "00000002"))
    app.until(lambda: app.ended is not None)
