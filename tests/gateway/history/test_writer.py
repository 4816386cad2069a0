import asyncio

from sqlalchemy import select

from gateway.bus.address import BrokerAddress
from gateway.bus.bus import Bus
from gateway.common.policy import Policy
from gateway.common.tasks import running
from gateway.history import writer
from gateway.store.tables import Device, DeviceState
from processors.events import Wear


async def test_news_of_one_device_is_stored_at_once_and_the_others_wait_for_their_round(
    database, monkeypatch
):
    monkeypatch.setattr(writer, "_STORE_S", 3600)
    devices = [
        Device(id=name, driver="push", address="", options={}, record=False, created_at=0) for name in "ab"
    ]
    await database.write(lambda db: db.add_all(devices))
    history = writer.HistoryWriter(database, Bus(BrokerAddress.parse("unused"), "here", []), Policy())
    first, second = map(history.follow, devices)
    query = select(DeviceState.battery, DeviceState.last_seen).order_by(DeviceState.device)

    async def stored(*rows):
        async with asyncio.timeout(30):
            while await database.read(lambda db: list(db.execute(query))) != list(rows):
                await asyncio.sleep(0.02)

    async with running(history.run(), "history"):
        await stored((None, None), (None, None))
        first.last_seen = second.last_seen = 5.0
        first.set_battery(80)
        await stored((80, 5.0), (None, None))
        first.last_seen = 6.0
        first.add_change(Wear(6.0, "wear", True, "heartbeat"))
        await stored((80, 6.0), (None, None))
        history.follow(devices[0]).last_seen = 7.0
        await stored((80, 7.0), (None, None))
    await history.store()
    await stored((80, 7.0), (None, 5.0))


async def test_many_devices_are_stored_in_groups_and_none_is_left_out(database):
    history = writer.HistoryWriter(database, Bus(BrokerAddress.parse("unused"), "here", []), Policy())
    names = {f"d{number}" for number in range(50)}
    followed = [history.follow(Device(id=name, driver="push", created_at=0)) for name in names]
    await history.store()
    assert not history._due()
    for pending in followed:
        pending.stored_s -= 60
    groups = []
    while due := history._due():
        groups.append(due)
        await history.store(due)
    assert [len(group) for group in groups] == [20, 20, 20]
    assert set().union(*groups) == names
