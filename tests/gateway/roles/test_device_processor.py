import asyncio
import time
from dataclasses import replace

import pytest

from gateway.bus import topics
from gateway.bus.address import BrokerAddress
from gateway.bus.client import Bus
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
