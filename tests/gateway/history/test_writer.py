import asyncio

import pytest
from sqlalchemy import select

from gateway.bus.address import BrokerAddress
from gateway.bus.bus import Bus
from gateway.common.errors import UnavailableError
from gateway.common.policy import Policy
from gateway.common.tasks import running
from gateway.history import events, writer
from gateway.recordings.background import RecorderState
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


async def test_a_stopped_recorder_is_announced_even_while_nothing_can_be_stored(database, monkeypatch):
    device = Device(id="a", driver="phone", address="", options={}, record=True, created_at=0)
    await database.write(lambda db: db.add(device))
    bus, said = Bus(BrokerAddress.parse("unused"), "here", []), []
    monkeypatch.setattr(bus, "publish", lambda _, alert: said.append(alert))
    history = writer.HistoryWriter(database, bus, Policy())
    pending = history.follow(device)
    pending.set_recorder(RecorderState(True, 10))

    async def full(*_):
        raise UnavailableError("database_unavailable", "database or disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(database, "write", full)
        for _ in range(3):
            with pytest.raises(UnavailableError):
                await history.store()
    assert [(alert["reason"], alert["active"]) for alert in said] == [("recording_stopped", True)]
    pending.set_recorder(RecorderState(False, 10))
    await history.store()
    stored, _ = await database.read(events.page, limit=10)
    assert stored[::-1] == said and [alert["active"] for alert in said] == [True, False]
