"""What only a broker outside the process can do to the bus, tried on Mosquitto."""

import asyncio
import signal
import socket
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

import aiomqtt
import pytest

from gateway.bus import outside
from gateway.bus.address import BrokerAddress
from gateway.bus.bus import Bus
from gateway.common.errors import UnavailableError
from gateway.common.tasks import running
from pulsegate.errors import CommandError
from pulsegate.server.settings import load_settings
from pulsegate.server.tls import make_tls
from tests.gateway.bus.test_bus import until
from tests.rigs.gateway import free_port
from tests.rigs.mqtt import VERSIONS, Client
from tests.rigs.needs import program
from tests.rigs.servers import Mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
async def bus(broker):
    bus = Bus(BrokerAddress.parse(broker.url), "here", ["devices"])
    task = asyncio.create_task(bus.run())
    await bus.subscribed(30)
    yield bus
    task.cancel()
    await asyncio.wait([task])


def mosquitto_with(folder, *lines):
    broker = Mosquitto(folder)
    with (folder / "mosquitto.conf").open("a") as config:
        config.write("\n".join([*lines, ""]))
    return broker


async def round_trip(address):
    bus, heard, large = Bus(address, "here", ["devices"]), [], bytes(200_000)
    with bus.subscription("echo", lambda _, payload: heard.append(payload)):
        async with running(bus.run(), "bus"):
            await bus.subscribed(30)
            bus.publish("echo", large)
            await bus.deliver("echo", b"confirmed")
            await until(lambda: len(heard) == 2)
    return heard == [large, b"confirmed"]


async def refusal(address):
    bus = Bus(address, "here", ["devices"])
    async with running(bus.run(), "bus"):
        await until(lambda: bus.problem not in (None, "not connected yet"))
        return bus.problem


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
async def test_tls_and_websockets(tmp_path, scheme, version):
    tls, port = make_tls(tmp_path / "tls", []), free_port()
    lines = [f"listener {port} 127.0.0.1", "socket_domain ipv4"]
    lines += ["protocol websockets"] * ("ws" in scheme)
    lines += [f"certfile {tls.certificate}", f"keyfile {tls.key}"] * (scheme != "ws")
    with mosquitto_with(tmp_path, *lines) as broker:
        url = broker.url.replace("mqtt", scheme).replace(str(broker.port), str(port))
        settings = load_settings(broker=url, broker_ca=tls.authority, broker_version=version)
        assert await round_trip(settings.outside_broker())
        if scheme != "ws":
            assert "certificate verify failed" in await refusal(BrokerAddress.parse(url))


async def test_a_client_certificate_is_shown_and_its_lack_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(outside, "_ANSWER_S", 2)
    tls, port = make_tls(tmp_path / "tls", []), free_port()
    cert, key = tmp_path / "client.crt", tmp_path / "client.key"
    make = f"req -x509 -newkey ed25519 -nodes -subj /CN=gateway -keyout {key} -out {cert}"
    assert (
        await (await asyncio.create_subprocess_exec(program("openssl", "openssl"), *make.split())).wait() == 0
    )
    lines = [f"listener {port} 127.0.0.1", f"certfile {tls.certificate}", f"keyfile {tls.key}"]
    lines += [f"cafile {cert}", "require_certificate true", "use_identity_as_username true"]
    with mosquitto_with(tmp_path, *lines):
        url = f"mqtts://127.0.0.1:{port}"
        settings = load_settings(broker=url, broker_ca=tls.authority, broker_cert=cert, broker_key=key)
        address = settings.outside_broker()
        assert await round_trip(address)
        assert "certificate" in await refusal(replace(address, cert_file=None, key_file=None))
        assert f"{cert} as PEM" in await refusal(replace(address, key_file=None))
    with pytest.raises(CommandError, match="mqtts://"):
        load_settings(broker="mqtt://127.0.0.1", broker_cert=cert).outside_broker()


@pytest.mark.parametrize("version", [None, "3.1.1"])
@pytest.mark.parametrize(("line", "named"), [("max_qos 0", "QoS 1"), ("retain_available false", "retained")])
async def test_a_broker_that_refuses_qos_1_or_retain_is_named_so(tmp_path, monkeypatch, line, named, version):
    monkeypatch.setattr(outside, "_ANSWER_S", 2)
    with mosquitto_with(tmp_path, line) as broker:
        problem = await refusal(replace(BrokerAddress.parse(broker.url), version=version))
    assert named in problem
    assert version or problem.startswith(f"The broker refuses {named}")


async def test_a_broker_without_mqtt_5_is_reached_with_3_1_1():
    versions = []

    async def old_broker(reader, writer):
        connect = await reader.read(1000)
        versions.append(version := connect[connect.index(b"MQTT") + 4])
        writer.write(b"\x20\2\0\0" if version == 4 else b"\x20\2\0\1")  # as 3.1.1 says in 3.1.2.2
        await reader.read(1000)
        writer.close()

    async with await asyncio.start_server(old_broker, "127.0.0.1", 0) as server:
        address = BrokerAddress(*server.sockets[0].getsockname())
        await Bus(address, "here", []).check()
        assert versions == [5, 4]
        assert "does not speak this version" in await refusal(replace(address, version="5"))


async def test_a_broker_that_accepts_and_hangs_up_is_tried_ever_less_often():
    times = []

    async def rude_broker(reader, writer):
        await reader.read(1000)
        times.append(time.monotonic())
        writer.write(b"\x20\3\0\0\0")
        writer.close()

    async with await asyncio.start_server(rude_broker, "127.0.0.1", 0) as server:
        bus = Bus(BrokerAddress(*server.sockets[0].getsockname()), "here", [])
        async with running(bus.run(), "bus"):
            await until(lambda: len(times) == 5 and bus.problem)
            assert bus.problem == "The broker closed the connection"
    assert times[4] - times[3] >= 0.4


async def test_an_oversized_message_costs_only_itself(bus, broker):
    heard = []
    with (
        closing(Client("3.1.1").connect(broker.port, "reader", broker.password)) as other,
        bus.subscription("big", lambda _, payload: heard.append(payload)),
    ):
        await bus.subscribed()
        for payload in (bytes(3 << 20), b"next"):
            await asyncio.to_thread(other.publish, "big", payload)
        await until(lambda: heard)
    assert heard == [b"next"]


async def test_a_frozen_broker_is_noticed_and_what_it_swallowed_is_put_right(broker, monkeypatch):
    monkeypatch.setattr(outside, "_KEEPALIVE_S", 1)
    bus, heard = Bus(BrokerAddress.parse(broker.url), "here", ["devices"]), []
    with bus.subscription("home/+", lambda *message: heard.append(message)):
        async with running(bus.run(), "bus"):
            await bus.subscribed(30)
            broker.process.send_signal(signal.SIGSTOP)
            bus.retain("home/removed", b"")
            await until(lambda: bus.problem)
            assert "silent" in bus.problem
            bus.publish_state("home/presence", b"stale")
            broker.kill()
            broker.start()
            await until(lambda: heard)
            await bus.deliver("home/last", b"x")
            await until(lambda: ("home/last", b"x") in heard)
    assert set(heard) == {("home/removed", b""), ("home/last", b"x")}


async def test_a_message_follows_its_subscription_without_waiting_for_the_answer(bus, monkeypatch):
    subscribe, heard = aiomqtt.Client.subscribe, []

    async def without_answer(*arguments, **options):
        await subscribe(*arguments, **options)
        await asyncio.Event().wait()

    monkeypatch.setattr(aiomqtt.Client, "subscribe", without_answer)
    with ExitStack() as subscriptions:
        for topic in ("first", "second"):
            subscriptions.enter_context(bus.subscription(topic, lambda topic, _: heard.append(topic)))
            bus.publish(topic, b"")
            await until(partial(heard.count, topic))
        assert bus.problem is None
        with pytest.raises(UnavailableError):
            await bus.subscribed(0.01)


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_refusal_names_its_cause(broker, version):
    with pytest.raises(OSError, match="Not authorized"):
        await Bus(
            BrokerAddress("127.0.0.1", broker.port, "gateway", "wrong", version=version), "here", []
        ).check()


async def test_a_server_that_says_nothing_has_a_deadline(monkeypatch):
    monkeypatch.setattr(outside, "_ANSWER_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(OSError, match="does not answer"):
        await Bus(BrokerAddress(*server.getsockname()), "here", []).check()
