"""What a large timeline costs on SQLite: disk, time to answer, and delay for live devices."""

import argparse
import os
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from benchmarks.load.roles import Role, subscriber
from benchmarks.load.servers import wait_until
from gateway.history.simulated import simulate_past
from gateway.identity import users
from gateway.sensors.simulation.ppg import PpgGenerator
from gateway.store.database import Database

_DAY_S = 86400
_RATE_HZ = 25
_BATCH_POINTS = 10_000  # about as much acceleration as fits in a request

Delays = dict[str, list[tuple[float, float]]]  # for each device, when a heart rate came, and how old it was


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=100, help="that have a stored past")
    parser.add_argument("--days", type=int, default=90)
    parser.add_argument("--live", type=int, default=5, help="simulated watches that stream meanwhile")
    parser.add_argument("--seconds", type=float, default=30, help="for each measurement of the delay")
    parser.add_argument("--night-hours", type=float, default=8)
    options = parser.parse_args()
    with TemporaryDirectory() as empty, TemporaryDirectory() as full:
        size = _fill(Path(full) / "data", options.devices, options.days)
        print(f"A device's day takes {size / options.devices / options.days / 1000:.0f} kB.")
        questions = _questions(options.days)
        with Role(Path(full), "all") as gateway:
            cpu_ms = {name: _cpu_ms(gateway, query) for name, query in questions.items()}
        print("| While | Added delay p50 / p99, ms | Load average |\n|---|---|---|")
        with _streaming(Path(empty), options.live) as (_, delays):
            _delay("nothing is stored", delays, partial(time.sleep, options.seconds))
        with _streaming(Path(full), options.live) as (gateway, delays):
            answers_s = defaultdict[str, list[float]](list)
            _delay("all is stored", delays, partial(time.sleep, options.seconds))
            _delay("pages are read", delays, partial(_ask, gateway, questions, options.seconds, answers_s))
            night = _night(options.night_hours)
            upload_s = _delay("a night is uploaded", delays, partial(_upload, gateway, night))
            print("\n| Answer | Median / slowest, ms | CPU, ms |\n|---|---|---|")
            for name, taken_s in answers_s.items():
                median, slowest = 1000 * statistics.median(taken_s), 1000 * max(taken_s)
                print(f"| {name} | {median:.0f} / {slowest:.0f} | {cpu_ms[name]:.0f} |")
            dropped = gateway.metric("pulsegate_drops_total")
            print(f"\nEvery second of the night was stored after {upload_s:.0f} s. Dropped: {dropped:.0f}.")


def _fill(folder: Path, devices: int, days: int) -> int:
    """Gives the bytes that it adds to the database."""
    folder.mkdir()
    path, now = folder / "pulsegate.db", time.time()
    with closing(Database(f"sqlite:///{path}")) as database:
        database.migrate()
        before = path.stat().st_size
        for number in range(devices):
            with Session(database.engine) as db, db.begin():
                users.create(db, f"user-{number}")
                db.flush()
                simulate_past(
                    db, f"past-{number}", f"user-{number}", now - days * _DAY_S, now, number, lapses=0
                )
    return path.stat().st_size - before


@contextmanager
def _streaming(folder: Path, devices: int) -> Iterator[tuple[Role, Delays]]:
    delays: Delays = defaultdict(list)

    def hear(event: dict[str, Any], arrival_t: float) -> None:
        if event["type"] == "heart_rate" and event["device"].startswith("live"):
            delays[event["device"]].append((arrival_t, arrival_t - event["t"]))

    with Role(folder, "all") as gateway:
        token = gateway.call("POST", "/v1/tokens", scope="read")["token"]
        with subscriber(gateway.mqtt_port, token, hear):
            for number in range(devices):
                gateway.call("POST", "/v1/devices", id=f"live-{number}", driver="simulator", address="ppg")
            wait_until(lambda: len(delays) == devices and min(map(len, list(delays.values()))) > 3)
            yield gateway, delays


def _delay(name: str, delays: Delays, meanwhile: Callable[[], object]) -> float:
    """A rate's age beyond its device's least, which leaves out the wait for a block. Gives the time taken."""
    from_t = time.time()
    meanwhile()
    added_s = []
    for heard in map(np.array, list(delays.values())):
        added_s += (heard[heard[:, 0] >= from_t, 1] - heard[:, 1].min()).tolist()
    median, worst = 1000 * np.percentile(added_s, [50, 99])
    print(f"| {name} | {median:.0f} / {worst:.0f} | {os.getloadavg()[0]:.1f} |", flush=True)
    return time.time() - from_t


def _questions(days: int) -> dict[str, str]:
    month, whole = (f"since={time.time() - each * _DAY_S:.0f}" for each in (30, days))
    return {
        "A month's chart, by the hour": f"timeline?device=past-0&{month}&step=3600",
        "A month by the minute": f"timeline?user=user-0&{month}",
        f"{days} days of one user": f"days?user=user-0&{whole}",
        f"The study, {days} days": f"study?{whole}",
    }


def _cpu_ms(gateway: Role, query: str, times: int = 5) -> float:
    """Unlike the time to answer, it hardly depends on what else the machine does."""
    before_s = gateway.cpu_s()
    for _ in range(times):
        gateway.http.get(f"/v1/{query}").raise_for_status()
    return 1000 * (gateway.cpu_s() - before_s) / times


def _ask(gateway: Role, questions: dict[str, str], length_s: float, taken_s: dict[str, list[float]]) -> None:
    """One a second."""
    until_s = time.monotonic() + length_s
    while time.monotonic() < until_s:
        for name, query in questions.items():
            started_s = time.monotonic()
            gateway.http.get(f"/v1/{query}").raise_for_status()
            taken_s[name].append(time.monotonic() - started_s)
            time.sleep(max(0, 1 - taken_s[name][-1]))


def _night(hours: float) -> list[dict[str, Any]]:
    """PPG and acceleration."""
    wrist, start_ms = PpgGenerator("sleeper", seed=1), (time.time() - 3600 * (hours + 2)) // 60 * 60_000
    batches, total = [], round(3600 * hours * _RATE_HZ)
    for first in range(0, total, _BATCH_POINTS):
        ppg, acc = wrist.read(min(_BATCH_POINTS, total - first))
        t_ms = (start_ms + (first + np.arange(len(ppg))) * 1000 / _RATE_HZ).tolist()
        batches.append({"signal": "ppg", "t_ms": t_ms, "values": ppg.round(2).tolist()})
        batches.append({"signal": "acc", "t_ms": t_ms, "values": acc.round(4).tolist()})
    return batches


def _upload(gateway: Role, batches: list[dict[str, Any]]) -> None:
    gateway.call("POST", "/v1/devices", id="night", driver="galaxy-watch")
    for batch in batches:
        gateway.call("POST", "/v1/devices/night/samples", **batch)
    since, until = batches[0]["t_ms"][0] / 1000, batches[-1]["t_ms"][-1] / 1000
    query = f"/v1/timeline?device=night&since={since}&until={until}&step={_DAY_S}"
    wait_until(lambda: gateway.call("GET", query)["rows"][0]["worn_s"] == round(until - since), 900, 2)


if __name__ == "__main__":
    main()
