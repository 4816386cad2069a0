"""What each bare broker carries: `python -m benchmarks.load.ceiling`.

One client publishes blocks and subscribes to them. The rate is for a second of the broker's own CPU time, so
the client's speed is no part of it.
"""

import asyncio
from pathlib import Path
from tempfile import TemporaryDirectory

import aiomqtt
import numpy as np
import psutil

from benchmarks.load.roles import Role
from benchmarks.load.servers import Mosquitto
from gateway.bus.samples import pack
from processors.blocks import BLOCK_S, Block

_TOPIC = "homeassistant/status"  # the only one on which the embedded broker lets a client publish
_BLOCK = pack(Block("d0", "ecg", 0, 1.8e9, 250.0, "mV", np.linspace(0.1, 1, 50)))
_IN_FLIGHT = 100


async def _rate(broker: psutil.Process, port: int, password: str, rounds: int) -> float:
    async with (
        asyncio.timeout(300),
        aiomqtt.Client("127.0.0.1", port, username="gateway", password=password) as client,
    ):
        client.pending_calls_threshold = _IN_FLIGHT
        await client.subscribe(_TOPIC)
        before_s = sum(broker.cpu_times()[:2])
        for _ in range(rounds):
            await asyncio.gather(*(client.publish(_TOPIC, _BLOCK) for _ in range(_IN_FLIGHT)))
            for _ in range(_IN_FLIGHT):
                await anext(client.messages)
        return float(rounds * _IN_FLIGHT / (sum(broker.cpu_times()[:2]) - before_s))


def main() -> None:
    rates = {}
    with TemporaryDirectory() as folder:
        with Mosquitto(Path(folder)) as broker:
            process = psutil.Process(broker.process.pid)
            rates["Mosquitto"] = asyncio.run(_rate(process, broker.port, broker.password, 1000))
        with Role(Path(folder), "all") as gateway:
            token = gateway.call("POST", "/v1/tokens", scope="homeassistant")["token"]
            rates["Embedded"] = asyncio.run(_rate(gateway.process, gateway.mqtt_port, token, 1000))
    for name, rate in rates.items():
        print(f"{name}: {rate:,.0f} blocks of {len(_BLOCK)} bytes a second, {rate * BLOCK_S:,.0f} devices")


if __name__ == "__main__":
    main()
