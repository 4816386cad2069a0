"""Plays a file of `pulsegate record --raw` back: as a Bluetooth sensor, or into a pseudo-terminal.

async with bluez(sensor := RecordedSensor(path)), supervised("polar-h10", sensor.address) as sink: ...

with SerialBoard(tmp_path / "tty", banner=b"") as board:
    play_serial(path, board)
"""

import json
import time
from collections import deque

from tests.rigs.ble_sensors import Sensor

_BATTERY_LEVEL = "00002a19-0000-1000-8000-00805f9b34fb"
_ANY_SERVICE = "0000fff0-0000-1000-8000-00805f9b34fb"


def connections(path):
    """The entries of each connection in the file on which the sensor said something."""
    header, *entries = map(json.loads, path.read_text().splitlines())
    assert (header["format"], header["version"]) == ("pulsegate-raw", 1)
    found = []
    for entry in entries:
        if entry["type"] == "open":
            found.append([])
        if found:  # what comes before is the end of the connection that the recording interrupted
            found[-1].append(entry)
    return [each for each in found if any(entry["type"] == "in" for entry in each)]


class RecordedSensor(Sensor):
    """Waits for each write that was recorded, and keeps the recorded delays after it.

    `differences` holds the pairs of recorded and actual bytes where the gateway now writes something else.
    """

    def __init__(self, path, connection=0, **attributes):
        entries = connections(path)[connection]
        traffic = [entry for entry in entries if entry["type"] in ("in", "out")]
        # A phone does not tell the gateway what the sensor offers.
        used = {_ANY_SERVICE: {entry["channel"]: ["read", "write", "notify"] for entry in traffic}}
        about = next(
            (entry for entry in entries if entry["type"] == "sensor"), {"name": "", "services": used}
        )
        super().__init__(name=about["name"], services=about["services"], **attributes)
        self.differences = []
        self._battery = [entry["hex"] for entry in traffic if entry["channel"] == _BATTERY_LEVEL]
        self._script = deque(traffic)
        self._written = deque()
        self._offset_s = None

    @property
    def finished(self):
        return not self._script

    def read(self, uuid):
        return bytes.fromhex(self._battery[0]) if self._battery else b""

    def write(self, uuid, data):
        self._written.append((data.hex(), self._clock()))

    def _packets(self):
        while self._script and self.subscribed:
            entry = self._script[0]
            if self._offset_s is None:
                self._offset_s = self._clock() - entry["t"]
            if entry["type"] == "out" and self._written:
                written, t = self._written.popleft()
                self._offset_s = t - entry["t"]
                self.differences += [(entry["hex"], written)] * (written != entry["hex"])
            elif entry["type"] == "in" and self._clock() >= entry["t"] + self._offset_s:
                yield entry["channel"], bytes.fromhex(entry["hex"])
            else:
                return
            self._script.popleft()


def play_serial(path, board, connection=0):
    """Writes what a board sent to a `SerialBoard`, at its own pace. Returns at its end."""
    entries = [entry for entry in connections(path)[connection] if entry["type"] == "in"]
    offset_s = time.monotonic() - entries[0]["t"]
    for entry in entries:
        time.sleep(max(0, entry["t"] + offset_s - time.monotonic()))
        board.write(bytes.fromhex(entry["hex"]))
