"""Two gateways, and the things that go wrong with them: five processes on servers, and one that is alone."""

import os
import random
import socket
import struct
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
from paho.mqtt.publish import multiple
from websockets.sync.client import connect

from benchmarks.load.roles import ADMIN, Role
from benchmarks.load.servers import Mosquitto, Postgres

_JUNK_TOPICS = (
    "samples/d0/ecg",
    "devices/d0/status",
    "devices/d0/wear",
    "control/question",
    "control/devices",
)
_MOVED_CLOCK = Path(__file__).parents[2] / "tests" / "faults" / "moved_clock"
_DISK_MB = 128


class Cluster:
    """The `steady` processes are never killed, so that a leak has the whole run to show. The spares are."""

    def __init__(self, folder: Path, stack: ExitStack, chance: random.Random) -> None:
        self._chance = chance
        self.broker = stack.enter_context(Mosquitto(folder))
        self.database = stack.enter_context(Postgres())
        flags = f"--broker={self.broker.url}", f"--database={self.database.url}"

        def start(name: str) -> Role:
            return stack.enter_context(Role(folder, name, f"--role={name.removeprefix('spare-')}", *flags))

        self.steady = [start(name) for name in ("api", "processors", "devices")]
        self._spares = [start(name) for name in ("spare-api", "spare-processors")]
        self.api = self.steady[0]
        self.faults: list[Callable[[], None]] = [
            *(self.broker_restarts, self.database_crashes, self.role_is_killed, self.role_hangs),
            *(self.subscriber_stalls, self.device_sends_garbage, self.bus_carries_junk),
        ]

    def is_healthy(self) -> bool:
        return all(role.is_healthy() for role in self.steady + self._spares)

    def broker_restarts(self) -> None:
        self.broker.kill()
        self._linger()
        self.broker.start()

    def database_crashes(self) -> None:
        self.database.stop()
        self._linger()
        self.database.start()

    def role_is_killed(self) -> None:
        spare = self._chance.choice(self._spares)
        spare.kill()
        self._linger()
        spare.start()

    def role_hangs(self) -> None:
        process = self._chance.choice(self.steady + self._spares).process
        process.suspend()
        self._linger()
        process.resume()

    def subscriber_stalls(self) -> None:
        url = f"ws://127.0.0.1:{self.api.port}/v1/live?waveforms=d0&waveforms=d1"
        headers = {"Authorization": f"Bearer {ADMIN}"}
        with connect(url, additional_headers=headers, proxy=None, max_queue=1, close_timeout=0):
            self._linger()

    def device_sends_garbage(self) -> None:
        garbage = self._chance.randbytes(self._chance.choice((5_000, 5_000_000)))
        with socket.create_server(("127.0.0.1", 0)) as server:
            server.settimeout(30)

            def send() -> None:
                with suppress(OSError), server.accept()[0] as link:
                    link.sendall(garbage)

            threading.Thread(target=send, daemon=True).start()
            address = f"socket://127.0.0.1:{server.getsockname()[1]}"
            with suppress(httpx.HTTPStatusError):  # the devices role has not said yet that it is back
                self.api.call("POST", "/v1/devices", id="garbage", driver="ad8232", address=address)
                self._linger()
                self.api.call("DELETE", "/v1/devices/garbage")

    def bus_carries_junk(self) -> None:
        multiple(
            [
                (f"pulsegate/{self._chance.choice(_JUNK_TOPICS)}", self._chance.randbytes(99), 0, False)
                for _ in range(200)
            ],
            hostname="127.0.0.1",
            port=self.broker.port,
            auth={"username": "gateway", "password": self.broker.password},
        )

    def _linger(self) -> None:
        time.sleep(self._chance.uniform(1, 10))


class _OnMovedClock(Role):
    def __init__(self, folder: Path, name: str, offset_file: Path) -> None:
        super().__init__(folder, name)
        path = os.pathsep.join(filter(None, (str(_MOVED_CLOCK), self._env.get("PYTHONPATH"))))
        self._env |= {"PYTHONPATH": path, "CLOCK_OFFSET_FILE": str(offset_file)}


class Single:
    """The default gateway as on a Raspberry Pi: SQLite on a small disk, and a clock that only it sees move.

    The disk is a tmpfs in `folder`, so mounting it takes root. It records one simulated sensor.
    """

    def __init__(self, folder: Path, stack: ExitStack, chance: random.Random) -> None:
        self._chance, self._disk, self._offset_file = chance, folder / "data", folder / "clock-offset"
        self.full_disks_shown: list[bool] = []  # for each, whether /healthz said so
        self._disk.mkdir(parents=True)
        mount = ["mount", "-t", "tmpfs", "-o", f"size={_DISK_MB}m,mode=700", "tmpfs", str(self._disk)]
        if subprocess.run(mount, check=False).returncode:
            raise SystemExit("The soak cannot mount its small disk. Run it as root, or with --cluster-only.")
        stack.callback(subprocess.run, ["umount", str(self._disk)], check=True)
        self._offset_file.write_bytes(struct.pack("d", 0))
        self.api = stack.enter_context(_OnMovedClock(folder, "single", self._offset_file))
        self.database_url = f"sqlite:///{self._disk / 'pulsegate.db'}"
        self.api.call("POST", "/v1/devices", id="strap", driver="simulator", address="ecg", record=True)
        self.faults: list[Callable[[], None]] = [
            *(self.disk_fills, self.clock_is_set_back, self.clock_jumps_ahead),
            self.starts_500_days_ahead,
        ]

    def has_recorded_since(self, t: float) -> bool:
        wrote = any(path.stat().st_mtime > t for path in self._disk.glob("recordings/strap/*.edf"))
        return wrote and self.api.is_healthy() and self.api.call("GET", "/v1/devices/strap")["recording"]

    def disk_fills(self) -> None:
        ballast = self._disk / "ballast"
        with ballast.open("wb", buffering=0) as file:
            for _ in range(self._length_s()):
                with suppress(OSError):
                    while True:  # also what the gateway has freed meanwhile
                        file.write(bytes(1 << 16))
                time.sleep(1)
        self.full_disks_shown.append(not self.api.is_healthy())
        ballast.unlink()

    def clock_is_set_back(self) -> None:
        self._move_clock(-self._chance.uniform(60, 600))
        time.sleep(self._length_s())
        self._move_clock(0)

    def clock_jumps_ahead(self) -> None:
        self._move_clock(self._chance.uniform(60, 86400))
        time.sleep(self._length_s())
        self._move_clock(0)

    def starts_500_days_ahead(self) -> None:
        """After a power cut. Retention runs at each start."""
        self.api.kill()
        self._move_clock(500 * 86400)
        self.api.start()
        time.sleep(self._length_s())
        self._move_clock(0)

    def _move_clock(self, offset_s: float) -> None:
        with self._offset_file.open("r+b") as file:
            file.write(struct.pack("d", offset_s))

    def _length_s(self) -> int:
        """Long enough for a batch to be sent and stored."""
        return self._chance.randint(15, 30)
