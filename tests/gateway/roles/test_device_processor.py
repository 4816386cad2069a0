import asyncio
import time
from dataclasses import replace

from gateway.bus import topics
from gateway.bus.address import BrokerAddress
from gateway.bus.bus import Bus
from gateway.bus.samples import pack
from gateway.history.writer import PendingHistory
from gateway.roles.device_processor import DeviceProcessor
from gateway.store.tables import Device
from tests.rigs.drawn_ecg import block_of, cut, draw, heartbeats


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
