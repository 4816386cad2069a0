import asyncio
from contextlib import suppress

from gateway.sensors.links.radio import radio
from tests.rigs.ble_sensors import Strap
from tests.rigs.fake_bluez import bluez


async def test_a_scan_that_is_canceled_at_any_moment_leaves_the_adapter_free():
    async with bluez(Strap()) as adapter:
        await radio().survey(0)
        for steps in range(40):
            scan = asyncio.create_task(radio().survey(60))
            for _ in range(steps):
                await asyncio.sleep(0.0001)
            scan.cancel()
            with suppress(asyncio.CancelledError):
                await scan
        assert [sighting.name for sighting in await radio().survey(1)] == ["HRM-Dual"]
        assert adapter.overlaps == 0
