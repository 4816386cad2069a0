"""The gateway's own connection, against Mosquitto."""

import asyncio
import json
import signal
import socket
import time
from contextlib import ExitStack
from functools import partial

import pytest

from gateway.bus import connection, rpc, topics
from gateway.bus.address import BrokerAddress
from gateway.bus.broker import packets
from gateway.bus.bus import Bus
from gateway.common.errors import UnavailableError
from gateway.common.tasks import running
from tests.rigs.mqtt import Client
from tests.rigs.servers import Mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def other(broker):
    yield (client := Client("3.1.1").connect(broker.port, "reader", broker.password))
    client.close()


@pytest.fixture
async def bus(broker):
    bus = Bus(BrokerAddress.parse(broker.url), "here", ["devices"])
    task = asyncio.create_task(bus.run())
    await bus.subscribed(30)
    yield bus
    task.cancel()
    await asyncio.wait([task])


async def until(check):
    deadline = time.monotonic() + 30
    while not check():
        assert time.monotonic() < deadline
        await asyncio.sleep(0.01)


async def test_an_auth_event_does_not_overtake_the_presence_before_it(bus, other):
    other.subscribe("pulsegate/users/#", "pulsegate/devices/#", qos=0)
    bus.publish(topics.presence("alice"), b"present")
    await bus.deliver(topics.event("desk", "auth"), b"ended")
    assert other.heard() == [b"present", b"ended"]


async def test_a_late_last_will_is_corrected(bus, other):
    status = topics.gateway_status("here")
    await bus.deliver("sent", b"")
    other.publish(status, b'{"state": "offline"}', retain=True)
    other.subscribe(status)
    await until(lambda: json.loads(other.heard()[-1])["state"] == "online")


async def test_an_oversized_message_costs_only_itself(bus, other):
    heard = []
    with bus.subscription("big", lambda _, payload: heard.append(payload)):
        await bus.subscribed()
        for payload in (bytes(3 << 20), b"next"):
            await asyncio.to_thread(other.publish, "big", payload)
        await until(lambda: heard)
    assert heard == [b"next"]


async def test_a_frozen_broker_is_noticed_and_what_it_swallowed_is_put_right(broker, monkeypatch):
    monkeypatch.setattr(connection, "_KEEPALIVE_S", 1)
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
    handle, heard = connection.Connection._handle, []

    def without_answers(self, first, body):
        if first != packets.SUBACK:
            handle(self, first, body)

    monkeypatch.setattr(connection.Connection, "_handle", without_answers)
    with ExitStack() as subscriptions:
        for topic in ("first", "second"):
            subscriptions.enter_context(bus.subscription(topic, lambda topic, _: heard.append(topic)))
            bus.publish(topic, b"")
            await until(partial(heard.count, topic))
        assert bus.problem is None
        with pytest.raises(UnavailableError):
            await bus.subscribed(0.01)


async def test_a_delivery_takes_no_message_past_its_subscription(bus):
    heard = []

    async def subscribe_and_publish():
        await bus.subscribed()
        with bus.subscription("second", lambda topic, _: heard.append(topic)):
            bus.publish("second", b"")
            await until(lambda: heard)

    with bus.subscription("first", lambda *_: None):
        await asyncio.gather(subscribe_and_publish(), bus.deliver("other", b""))
    assert heard == ["second"]


async def test_a_refusal_names_its_cause(broker):
    with pytest.raises(OSError, match="Not authorized"):
        async with connection.connected(BrokerAddress("127.0.0.1", broker.port, "gateway", "wrong")):
            pass


async def test_a_server_that_says_nothing_has_a_deadline(monkeypatch):
    monkeypatch.setattr(connection, "_ANSWER_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(OSError, match="does not answer"):
        async with connection.connected(BrokerAddress(*server.getsockname())):
            pass


async def test_a_call_that_hangs_does_not_block_the_next(bus):
    async def wait(seconds):
        return await asyncio.sleep(float(seconds), "done")

    async with running(rpc.serve_calls(bus, {"wait": wait}), "calls"):
        await asyncio.sleep(0)
        assert (await rpc.call(bus, ["here"], "wait", "3600", 0.2))[0].error == "It did not answer."
        assert (await rpc.call(bus, ["here"], "wait", "0", 30))[0].value == "done"
