"""BlueZ with no radio: enough of `org.bluez` on a private D-Bus for the unmodified bleak to use it."""

import asyncio
import os
import subprocess
import tempfile
import threading
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from unittest import mock

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from tests.rigs.needs import program

ADAPTER, DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
SERVICE, CHARACTERISTIC = "org.bluez.GattService1", "org.bluez.GattCharacteristic1"
HCI = "/org/bluez/hci0"
_DBUS = "org.freedesktop.DBus"

_CONFIG = """<busconfig>
  <listen>unix:dir={folder}</listen>
  <policy context="default">
    <allow own="org.bluez"/> <allow send_destination="*"/> <allow receive_sender="*"/>
  </policy>
</busconfig>"""
_SIGNATURES = {bool: "b", int: "n", bytes: "ay", list: "as", str: "s"}
_TICK_S = 0.02


@contextmanager
def private_bus():
    """A system bus of our own, on which nothing is running yet."""
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        config = Path(folder, "bus.conf")
        config.write_text(_CONFIG.format(folder=folder))
        command = [program("dbus-daemon", "dbus"), f"--config-file={config}", "--nofork", "--print-address"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as daemon:
            try:
                address = daemon.stdout.readline().strip()
                with mock.patch.dict(os.environ, DBUS_SYSTEM_BUS_ADDRESS=address):
                    yield address
            finally:
                daemon.terminate()


@asynccontextmanager
async def bluez(*sensors, adapter=True, powered=True):
    """BlueZ with these `tests.rigs.ble_sensors` in range."""
    with private_bus() as address:
        bus = await MessageBus(bus_address=address).connect()
        fake = FakeBluez(bus, sensors, adapter, powered)
        await bus.request_name("org.bluez")
        rule = "type='signal',member='NameOwnerChanged'"
        await bus.call(Message(_DBUS, "/org/freedesktop/DBus", _DBUS, "AddMatch", signature="s", body=[rule]))
        task = asyncio.create_task(fake.run())
        try:
            yield fake
            assert not task.done(), task.exception()
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
            bus.disconnect()


@contextmanager
def bluez_in_thread(*sensors):
    """For a test that is not async. Gives the address of the bus."""
    ready, stop, found = threading.Event(), threading.Event(), []

    async def serve():
        async with bluez(*sensors):
            found.append(os.environ["DBUS_SYSTEM_BUS_ADDRESS"])
            ready.set()
            await asyncio.to_thread(stop.wait)

    program("dbus-daemon", "dbus")
    thread = threading.Thread(target=lambda: asyncio.run(serve()), name="bluez")
    thread.start()
    try:
        assert ready.wait(30)
        yield found[0]
    finally:
        stop.set()
        thread.join()


def _variants(properties):
    return {
        name: Variant("o" if name in ("Adapter", "Device", "Service") else _SIGNATURES[type(value)], value)
        for name, value in properties.items()
    }


class FakeBluez:
    """It behaves as the real one does in these ways.

    - It answers `InProgress` to a scan or a connection that overlaps another.
    - When a client dies, its subscriptions, scan and agent end, but its links stay up.
    - A connected sensor does not advertise.
    - Pairing needs the word of the first agent that was registered. `prompt_s` stands for a desktop's agent,
      whose user takes that long to accept.
    """

    def __init__(self, bus, sensors, adapter, powered):
        self.overlaps = 0
        self.stuck = False
        self.prompt_s = None
        self.agents = {}
        self._subscribers = {}
        self._pairings = set()
        self._bus = bus
        self._sensors = {f"{HCI}/dev_{sensor.address.replace(':', '_')}": sensor for sensor in sensors}
        self._objects = {}
        self._scanning = False
        self._connecting = None
        if adapter:
            self._objects[HCI] = (
                ADAPTER,
                {"Address": "00:00:5E:00:53:00", "Powered": powered, "Roles": ["central"]},
            )
        bus.add_message_handler(self._on_message)

    def drop(self, sensor):
        """The link is lost."""
        sensor.connected = False
        sensor.subscribed.clear()
        self._change(self._path_of(sensor), ServicesResolved=False, Connected=False)

    def link(self, sensor):
        """A link that no running program holds, as `bluetoothctl pair` leaves it."""
        path = self._path_of(sensor)
        self._advertise(path, sensor)
        self._resolve(path, sensor)

    async def confirms(self, address):
        """Whether the default agent lets that device pair."""
        if not self.agents:
            return False
        (owner, path), device = next(iter(self.agents.items())), f"{HCI}/dev_{address.replace(':', '_')}"
        call = Message(owner, path, "org.bluez.Agent1", "RequestAuthorization", signature="o", body=[device])
        return (await self._bus.call(call)).message_type == MessageType.METHOD_RETURN

    async def run(self):
        while True:
            await asyncio.sleep(_TICK_S)
            if self._connecting:
                self._finish_connecting()
            for path, sensor in self._sensors.items():
                if sensor.connected:
                    for uuid, data in sensor.notifications():
                        if uuid in sensor.subscribed:
                            await self._change(self._characteristic(path, uuid), Value=data)
                elif self._scanning and sensor.in_range:
                    await self._advertise(path, sensor)

    def _advertise(self, path, sensor):
        if path in self._objects:
            return self._change(path, RSSI=sensor.rssi)
        return self._add(
            path,
            DEVICE,
            Address=sensor.address,
            AddressType="random",
            Name=sensor.name,
            Alias=sensor.name,
            Adapter=HCI,
            RSSI=sensor.rssi,
            UUIDs=list(sensor.advertised),
            Connected=False,
            Paired=sensor.paired,
            ServicesResolved=False,
        )

    def _finish_connecting(self):
        call, self._connecting = self._connecting, None
        path, sensor = call.path, self._sensors[call.path]
        if not sensor.in_range:
            self._bus.send(Message.new_error(call, "org.bluez.Error.Failed", "Host is down"))
            return
        self._resolve(path, sensor)
        self._bus.send(Message.new_method_return(call))

    def _resolve(self, path, sensor):
        handles = (f"{handle:04x}" for handle in range(1, 100))
        for service, characteristics in sensor.services.items():
            service_path = f"{path}/service{next(handles)}"
            self._add(service_path, SERVICE, UUID=service, Device=path, Primary=True)
            for uuid, flags in characteristics.items():
                at = f"{service_path}/char{next(handles)}"
                self._add(at, CHARACTERISTIC, UUID=uuid, Service=service_path, Flags=flags, Value=b"")
        sensor.connected = True
        sensor.connections += 1
        self._change(path, Connected=True, ServicesResolved=True, UUIDs=list(sensor.services))

    async def _pair(self, call):
        sensor = self._sensors[call.path]
        await asyncio.sleep(self.prompt_s or 0)
        sensor.paired = self.prompt_s is not None or await self.confirms(sensor.address)
        self._change(call.path, Paired=sensor.paired)
        failure = Message.new_error(call, "org.bluez.Error.AuthenticationFailed", "Authentication Failed")
        self._bus.send(Message.new_method_return(call) if sensor.paired else failure)

    def _forget(self, client):
        self.agents.pop(client, None)
        if self._scanning == client:
            self._scanning = False
        for (sensor, uuid), subscriber in self._subscribers.items():
            if subscriber == client:
                sensor.subscribed.discard(uuid)

    def _on_message(self, call):
        if call.member == "NameOwnerChanged" and not call.body[2]:
            self._forget(call.body[0])
        if call.message_type != MessageType.METHOD_CALL:
            return None
        if call.member == "GetManagedObjects":
            objects = {path: {kind: _variants(values)} for path, (kind, values) in self._objects.items()}
            return Message.new_method_return(call, "a{oa{sa{sv}}}", [objects])
        if call.member in ("StartDiscovery", "Connect") and (
            self.stuck or self._scanning or self._connecting
        ):
            self.overlaps += not self.stuck
            return Message.new_error(call, "org.bluez.Error.InProgress", "Operation already in progress")
        if call.interface == CHARACTERISTIC:
            return self._on_characteristic(call)
        if call.member == "Connect":
            self._connecting = call
            return True
        if call.member == "Pair":
            self._pairings.add(asyncio.create_task(self._pair(call)))
            return True
        if call.member == "RegisterAgent":
            if call.sender in self.agents:
                return Message.new_error(call, "org.bluez.Error.AlreadyExists", "Already Exists")
            self.agents[call.sender] = call.body[0]
        elif call.member == "Disconnect":
            self.drop(self._sensors[call.path])
        elif call.member in ("StartDiscovery", "StopDiscovery"):
            self._scanning = call.member == "StartDiscovery" and call.sender
        return Message.new_method_return(call)

    def _on_characteristic(self, call):
        sensor, properties = self._sensors[call.path.split("/service")[0]], self._objects[call.path][1]
        uuid, flags = properties["UUID"], properties["Flags"]
        if sensor.unpaired == "hangs up" and not sensor.paired:
            self.drop(sensor)
        if not sensor.connected:
            return Message.new_error(call, "org.bluez.Error.Failed", "Not connected")
        if sensor.unpaired == "refuses" and not sensor.paired:
            return Message.new_error(call, "org.bluez.Error.NotPermitted", "Not paired")
        if call.member == "ReadValue" and "read" in flags:
            return Message.new_method_return(call, "ay", [sensor.read(uuid)])
        if call.member == "StartNotify" and {"notify", "indicate"} & set(flags):
            sensor.subscribed.add(uuid)
            self._subscribers[sensor, uuid] = call.sender
        elif call.member == "WriteValue" and _WRITE_FLAGS[call.body[1]["type"].value] in flags:
            sensor.write(uuid, bytes(call.body[0]))
        else:
            return Message.new_error(call, "org.bluez.Error.NotSupported", call.member)
        return Message.new_method_return(call)

    def _path_of(self, sensor):
        return next(path for path, known in self._sensors.items() if known is sensor)

    def _characteristic(self, device, uuid):
        return next(
            path
            for path, (kind, values) in self._objects.items()
            if kind == CHARACTERISTIC and values["UUID"] == uuid and path.startswith(device)
        )

    def _add(self, path, kind, **values):
        self._objects[path] = kind, values
        interface, body = "org.freedesktop.DBus.ObjectManager", [path, {kind: _variants(values)}]
        return self._bus.send(Message.new_signal("/", interface, "InterfacesAdded", "oa{sa{sv}}", body))

    def _change(self, path, **values):
        kind, known = self._objects[path]
        known.update(values)
        interface, body = "org.freedesktop.DBus.Properties", [kind, _variants(values), []]
        return self._bus.send(Message.new_signal(path, interface, "PropertiesChanged", "sa{sv}as", body))


_WRITE_FLAGS = {"request": "write", "command": "write-without-response"}
