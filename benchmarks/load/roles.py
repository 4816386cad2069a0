"""`pulsegate serve` in a process of its own, and a plain MQTT subscriber."""

import json
import os
import secrets
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlencode

import httpx
import psutil
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from benchmarks.load.servers import unused_port, wait_until

ADMIN = secrets.token_urlsafe()


class Role:
    """Copies that are given one `folder` share their data folder, and so their key."""

    def __init__(self, folder: Path, name: str, *flags: str) -> None:
        self.name, self.port, self.mqtt_port = name, unused_port(), unused_port()
        self.log = folder / f"{name}.log"
        self.http = httpx.Client(
            base_url=f"http://127.0.0.1:{self.port}",
            headers={"Authorization": f"Bearer {ADMIN}"},
            timeout=90,
            trust_env=False,
        )
        places = f"--data-dir={folder / 'data'}", f"--port={self.port}", f"--mqtt-port={self.mqtt_port}"
        self._command = [sys.executable, "-m", "pulsegate", "serve", "--allow-simulated", *places, *flags]
        self._env = {name: value for name, value in os.environ.items() if not name.startswith("PULSEGATE_")}
        self._env |= {"PULSEGATE_ADMIN_TOKEN": ADMIN, "XDG_STATE_HOME": str(folder / "state")}

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self.http.close()

    def start(self) -> None:
        with self.log.open("a") as log:
            self.process = psutil.Popen(self._command, stdout=log, stderr=subprocess.STDOUT, env=self._env)
        self.ready_s = wait_until(self.is_healthy, 120)

    def kill(self) -> None:
        with suppress(psutil.NoSuchProcess):
            self.process.kill()
        self.process.wait()

    def is_healthy(self) -> bool:
        if self.process.poll() is not None:
            raise RuntimeError(f"{self.name} has ended:\n{self.log.read_text()}")
        with suppress(httpx.TransportError):
            return self.http.get("/healthz").is_success
        return False

    def call(self, method: str, path: str, **body: object) -> Any:
        response = self.http.request(method, path, json=body or None).raise_for_status()
        return response.json() if response.content else None

    def metric(self, name: str) -> float:
        """Summed over its labels."""
        families = text_string_to_metric_families(self.http.get("/metrics").raise_for_status().text)
        return sum(each.value for family in families for each in family.samples if each.name == name)

    def cpu_s(self) -> float:
        return float(sum(self.process.cpu_times()[:2]))

    def memory_mb(self) -> float:
        return float(self.process.memory_info().rss) / 1e6


@contextmanager
def block_ends(api: Role, devices: Sequence[str]) -> Iterator[dict[str, list[float]]]:
    """Watches the waveforms of these devices, and notes where each block ends."""
    ends: dict[str, list[float]] = {name: [] for name in devices}
    url = f"ws://127.0.0.1:{api.port}/v1/live?type=samples&{urlencode({'waveforms': devices}, doseq=True)}"

    def read() -> None:
        with suppress(ConnectionClosed):
            for block in map(json.loads, socket):
                if block["type"] == "samples":
                    ends[block["device"]].append(block["t"] + len(block["values"]) / block["rate"])

    with connect(url, additional_headers={"Authorization": f"Bearer {ADMIN}"}, proxy=None) as socket:
        threading.Thread(target=read, daemon=True).start()
        yield ends


@contextmanager
def subscriber(port: int, password: str, hear: Callable[[dict[str, Any], float], None]) -> Iterator[None]:
    """Calls `hear`, in another thread, with each device event and the Unix time of its arrival."""
    granted: list[object] = []

    def on_connect(*_: object) -> None:
        client.subscribe("pulsegate/devices/+/+")

    def on_message(_: Client, __: object, message: MQTTMessage) -> None:
        with suppress(ValueError):  # cleared state, or junk
            hear(json.loads(message.payload), time.time())

    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set("reader", password)
    client.reconnect_delay_set(1, 1)
    client.on_connect = on_connect
    client.on_subscribe = lambda *answer: granted.append(answer)
    client.on_message = on_message
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        wait_until(lambda: granted)
        yield
    finally:
        client.disconnect()
        client.loop_stop()
