"""One suite for both ends of the bus: the embedded broker in memory, and Mosquitto through aiomqtt."""

import asyncio
import json
import socket
import time
from contextlib import AsyncExitStack, closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from gateway.access.tokens import Tokens, issue
from gateway.bus import rpc, topics
from gateway.bus.address import BrokerAddress
from gateway.bus.broker.server import embedded_broker
from gateway.bus.bus import MAX_MESSAGE_BYTES, Bus
from gateway.common.tasks import running
from gateway.store.database import Database
from tests.rigs.mqtt import Client
from tests.rigs.servers import Mosquitto

STATUS, BEAT = topics.event("desk", "status"), topics.event("desk", "beat")


@pytest.fixture(params=["memory", "3.1.1", "5"])
async def end(request, tmp_path):
    """`broker` is the gateway's way in, and `other` is a Home Assistant, which has a socket."""
    async with AsyncExitStack() as stack:
        if request.param == "memory":
            (database := Database(f"sqlite:///{tmp_path}/broker.db")).migrate()
            sock = socket.create_server(("127.0.0.1", 0))
            broker = await stack.enter_async_context(embedded_broker(Tokens(database), sock, [], database))
            password = await database.write(lambda db: issue(db, "homeassistant")[1])
        else:
            server = stack.enter_context(Mosquitto(tmp_path))
            broker, password = (
                replace(BrokerAddress.parse(server.url), version=request.param),
                server.password,
            )
        other = stack.enter_context(closing(Client("3.1.1")))
        await asyncio.to_thread(other.connect, broker.port, "reader", password)
        yield SimpleNamespace(broker=broker, other=other)


@pytest.fixture
async def bus(end):
    bus = Bus(end.broker, "here", ["devices"])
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


async def test_an_auth_event_does_not_overtake_the_presence_before_it(bus, end):
    await asyncio.to_thread(end.other.subscribe, "pulsegate/users/#", "pulsegate/devices/#", qos=0)
    earlier = [b"%d" % number for number in range(500)]
    for payload in earlier:
        bus.publish(topics.presence("alice"), payload)
    await asyncio.sleep(0.01)  # some are under way by now
    await bus.deliver(topics.event("desk", "auth"), b"ended")
    assert await asyncio.to_thread(end.other.heard) == [*earlier, b"ended"]


async def test_a_late_last_will_is_corrected(bus):
    status = topics.gateway_status("here")
    heard = []
    with bus.subscription(status, lambda _, payload: heard.append(json.loads(payload)["state"])):
        await bus.deliver(status, b'{"state": "offline"}')
        await until(lambda: "offline" in heard and heard[-1] == "online")


async def test_a_new_subscription_gets_what_is_retained_and_not_what_was_cleared(bus):
    heard = []
    bus.retain(STATUS, b"kept")
    bus.retain(topics.event("gone", "status"), b"cleared")
    bus.retain(topics.event("gone", "status"), b"")
    bus.publish(BEAT, b"not retained")
    await bus.deliver("sent", b"")
    with bus.subscription(topics.event("+", "+"), lambda _, payload: heard.append(payload)):
        await bus.deliver(BEAT, b"live")
        await until(lambda: b"live" in heard)
    assert heard == [b"kept", b"live"]


async def test_each_handler_hears_a_message_once_and_only_while_it_listens(bus, end):
    narrow, wide = [], []
    with bus.subscription("homeassistant/#", lambda _, payload: wide.append(payload)):
        with bus.subscription("homeassistant/status", lambda _, payload: narrow.append(payload)):
            await bus.subscribed()
            await asyncio.to_thread(end.other.publish, "homeassistant/status", b"first")
            await until(lambda: wide)
        await asyncio.to_thread(end.other.publish, "homeassistant/status", b"second")
        await until(lambda: b"second" in wide)
    assert (narrow, wide) == ([b"first"], [b"first", b"second"])


async def test_samples_keep_their_order_and_an_oversized_one_costs_only_itself(bus):
    heard, sent = [], [b"%d" % number for number in range(1000)]
    with bus.subscription(topics.samples("desk"), lambda _, payload: heard.append(payload)):
        for payload in (bytes(MAX_MESSAGE_BYTES + 1), *sent):
            bus.publish_samples(topics.samples("desk", "ecg"), payload)
        await until(lambda: sent[-1] in heard)
    assert heard == sent


async def test_a_wildcard_does_not_match_a_topic_that_starts_with_a_dollar(bus):
    wide, exact = [], []
    with (
        bus.subscription("#", lambda topic, _: wide.append(topic)),
        bus.subscription("$own/+", lambda topic, _: exact.append(topic)),
    ):
        await bus.deliver("$own/topic", b"")
        await until(lambda: exact)
    assert "$own/topic" not in wide


async def test_stopping_sends_what_waits_and_then_offline(end):
    await asyncio.to_thread(end.other.subscribe, BEAT, topics.gateway_status("here"), qos=0)
    bus = Bus(end.broker, "here", ["devices"])
    async with running(bus.run(), "bus"):
        await bus.subscribed(30)
        await bus.deliver("sent", b"")
        bus.publish(BEAT, b'{"state": "last beat"}')
    states = [json.loads(payload)["state"] for payload in await asyncio.to_thread(end.other.heard)]
    assert states == ["online", "last beat", "offline"]


async def test_a_stop_in_the_middle_of_many_events_loses_none(end):
    await asyncio.to_thread(end.other.subscribe, STATUS, qos=0)
    bus, said = Bus(end.broker, "here", ["devices"]), [b"%d" % at for at in range(900)]
    async with running(bus.run(), "bus"):
        await bus.subscribed(30)
        for payload in said:
            bus.publish(STATUS, payload)
        while bus.waiting == len(said):
            await asyncio.sleep(0)
    assert await asyncio.to_thread(end.other.heard) == said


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


async def test_a_call_that_hangs_does_not_block_the_next(bus):
    async def wait(seconds):
        return await asyncio.sleep(float(seconds), "done")

    async with running(rpc.serve_calls(bus, {"wait": wait}), "calls"):
        await asyncio.sleep(0)
        assert (await rpc.call(bus, ["here"], "wait", "3600", 0.2))[0].error == "It did not answer."
        assert (await rpc.call(bus, ["here"], "wait", "0", 30))[0].value == "done"
