import asyncio
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from gateway.bus import topics
from gateway.bus.address import BrokerAddress
from gateway.bus.bus import Bus
from gateway.bus.samples import pack
from gateway.history.writer import PendingHistory
from gateway.people.assignments import Assignments
from gateway.roles.device_processor import DeviceProcessor, Lane
from gateway.store.tables import Device
from processors.profiles import PROFILES
from tests.rigs.drawn_ecg import block_of, cut, draw, heartbeats
from tests.rigs.ppg import watch


def test_the_last_samples_before_a_shedding_bring_no_verdict_back():
    device, said = Device(id="test", driver="ad8232", address="", options={}), []
    bus = Bus(BrokerAddress.parse("unused"), "here", [])
    bus.retain = lambda _, wear: said.append((wear["worn"], wear["reason"]))
    processor = DeviceProcessor(bus, device, PendingHistory(device, asyncio.Event()))
    blocks = cut(block_of(draw(heartbeats(12), 12), t=time.time() - 32))
    for seq, block in enumerate(blocks):
        processor.take(topics.samples("test", "ecg"), pack(replace(block, seq=seq)))
    processor.lose_signal("overloaded")
    processor.take(topics.samples("test", "ecg"), pack(replace(blocks[0], t=time.time())))
    assert said == [(True, "heartbeat"), (None, "overloaded")]


def test_a_flat_ecg_beside_a_good_pulse_gives_a_steady_history():
    changes, seconds = [], []
    lane = Lane(
        PROFILES["generic"],
        SimpleNamespace(assignments=Assignments(), add_change=changes.append, add_seconds=seconds.extend),
    )
    flat = [replace(block, seq=seq) for seq, block in enumerate(cut(block_of(np.zeros(250 * 72))))]
    for block in sorted([*watch(("worn", 72)).blocks(), *flat], key=lambda block: block.t):
        lane.feed(block)
    lane.pause("offline")
    assert [(round(wear.t), wear.worn) for wear in changes] == [(12, True), (72, None)]
    assert [second.worn for second in seconds[1:]] == [True] * 71
    assert all(second.good for second in seconds[12:])
    assert sum(bool(second.bpm) for second in seconds[12:]) == 30
