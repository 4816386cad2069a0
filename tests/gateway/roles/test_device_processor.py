import asyncio
import time
from dataclasses import replace

import pytest

from gateway.bus import topics
from gateway.bus.address import BrokerAddress
from gateway.bus.bus import Bus
from gateway.bus.samples import pack
from gateway.history.writer import PendingHistory
from gateway.roles.device_processor import DeviceProcessor
from gateway.store.tables import Device
from tests.rigs.drawn_ecg import block_of, cut, draw, heartbeats


@pytest.mark.parametrize(
    ("driver", "busy", "waits"), [("ad8232", False, False), ("ad8232", True, True), ("push", True, False)]
)
def test_only_a_sensor_that_is_read_here_waits_for_a_busy_processor(driver, busy, waits):
    device = Device(id="test", driver=driver, address="", options={})
    bus = Bus(BrokerAddress.parse("unused"), "here", [])
    processor, queued = DeviceProcessor(bus, device, PendingHistory(device, asyncio.Event())), [0]
    for seq, block in enumerate(cut(block_of(draw(heartbeats(20), 20), t=time.time()))):
        processor.take(topics.samples("test", "ecg"), pack(replace(block, seq=seq)), busy=busy)
        queued.append(bus.waiting)
    phases = {at % 3 for at in range(2, len(queued)) if queued[at] > queued[at - 1]}
    assert len(phases) == (1 if waits else 3)


def test_the_last_samples_before_a_shedding_bring_no_verdict_back():
    device, said = Device(id="test", driver="ad8232", address="", options={}), []
    bus = Bus(BrokerAddress.parse("unused"), "here", [])
    bus.retain = lambda _, wear: said.append((wear["worn"], wear["reason"]))
    processor = DeviceProcessor(bus, device, PendingHistory(device, asyncio.Event()))
    blocks = cut(block_of(draw(heartbeats(12), 12), t=time.time() - 32))
    for seq, block in enumerate(blocks):
        processor.take(topics.samples("test", "ecg"), pack(replace(block, seq=seq)), busy=False)
    processor.lose_signal("overloaded")
    processor.take(topics.samples("test", "ecg"), pack(replace(blocks[0], t=time.time())), busy=False)
    assert said == [(True, "heartbeat"), (None, "overloaded")]
