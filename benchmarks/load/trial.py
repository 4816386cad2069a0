"""Streams a number of devices through one gateway for a while, and measures what that does to it."""

import math
import os
import time
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.load.boards import Board
from benchmarks.load.roles import Role, block_ends
from benchmarks.load.servers import wait_until
from benchmarks.load.tracks import RATE_HZ
from processors.ecg.grid import REACH_S

SETTLE_S = 15
_REQUESTS_PER_S = 20
_WATCHED = 30  # devices whose waveforms a page shows
_GRACE_S = 3  # for the last beats to arrive
_SAME_BEAT_S = 0.15
_OPTIONS = {"signal": "ecg"}


@dataclass(frozen=True, slots=True)
class Figures:
    cores: float  # with one subscriber, and no requests
    memory_mb: float
    beats_due: int  # of the devices that were never shed
    beats_missing: int
    gaps: int
    shed: tuple[int, int, int]  # as the trial begins, halfway, and at its end
    block_s: float  # at the end
    from_block_ms: tuple[float, float]  # median and 99th percentile
    from_sample_ms: tuple[float, float]
    rest_ms: tuple[float, float]
    stored_minutes: int  # worn ones in the timeline of the first device
    machine_load: float


class Trial:
    """Device `d<n>` is board n."""

    def __init__(self, boards: Sequence[Board]) -> None:
        self._boards = {f"d{number}": board for number, board in enumerate(boards)}
        self._beats: dict[str, list[float]] = defaultdict(list)
        self._rates: dict[str, list[tuple[float, float]]] = defaultdict(list)  # samples needed, and arrival
        self._gaps: Counter[str] = Counter()
        self._shed_t: dict[str, float] = {}  # until when, as far as is known

    def hear(self, event: dict[str, Any], arrival_t: float) -> None:
        device = event["device"]
        if event["type"] == "beat":
            self._beats[device].append(event["t"])
        elif event["type"] == "heart_rate":  # it needs the samples up to this much after its time
            self._rates[device].append((event["t"] + REACH_S, arrival_t))
        elif event["type"] == "gap":
            self._gaps[device] += 1
        elif event["type"] == "wear" and event["reason"] == "overloaded":
            self._shed_t[device] = math.inf
        elif event["type"] == "wear" and event["worn"] and self._shed_t.get(device) == math.inf:
            self._shed_t[device] = arrival_t

    def run(self, roles: Sequence[Role], length_s: float, settle_s: float) -> Figures:
        """The first of `roles` has the API. The cost is taken for `length_s`, and then the delays."""
        api, paired_t = roles[0], time.time()
        for name, board in self._boards.items():
            api.call("POST", "/v1/devices", id=name, driver="text", address=board.port, options=_OPTIONS)
        wait_until(lambda: len(self._beats.keys() | self._shed_t.keys()) >= 0.9 * len(self._boards), 120, 0.5)
        time.sleep(settle_s)
        self._gaps.clear()
        from_t, cpu_s, shed_first = time.time(), sum(role.cpu_s() for role in roles), _shed(roles)
        time.sleep(length_s)
        cores = (sum(role.cpu_s() for role in roles) - cpu_s) / (time.time() - from_t)
        with block_ends(api, list(self._boards)[:_WATCHED]) as ends:
            self._rates.clear()
            shed_then, rest_s = _shed(roles), _ask(api, list(self._boards), length_s)
        until_t, load = time.time(), os.getloadavg()[0]
        time.sleep(_GRACE_S)
        kept = [name for name in self._boards if self._shed_t.get(name, 0) < from_t]
        found = [each for name in kept for each in self._found(name, from_t, until_t)]
        minutes = api.call("GET", f"/v1/timeline?device=d0&since={paired_t}")["rows"]
        return Figures(
            cores,
            sum(role.memory_mb() for role in roles),
            len(found),
            found.count(False),
            sum(self._gaps[name] for name in kept),
            (shed_first, shed_then, _shed(roles)),
            max(role.metric("pulsegate_block_seconds") for role in roles),
            _spread_ms(
                [delay_s for name in kept for delay_s in self._from_blocks_s(name, ends.get(name, []))]
            ),
            _spread_ms([arrival_t - needed_t for name in kept for needed_t, arrival_t in self._rates[name]]),
            _spread_ms(rest_s),
            sum(row["worn_s"] > 0 for row in minutes),
            load,
        )

    def _from_blocks_s(self, device: str, ends: list[float]) -> list[float]:
        """Each event's delay from the last sample of the block that completed it."""
        sample_s = 1 / RATE_HZ
        return [
            arrival_t - (ends[at] - sample_s)
            for needed_t, arrival_t in self._rates[device]
            if 0 < (at := bisect_left(ends, needed_t + sample_s / 2)) < len(ends)
        ]

    def _found(self, device: str, from_t: float, until_t: float) -> list[bool]:
        """For each beat that the board played in the span, whether it was heard."""
        board, heard = self._boards[device], np.array([*self._beats[device], np.inf])
        played = board.started_t + board.track.beats_s
        return [bool(np.abs(heard - t).min() < _SAME_BEAT_S) for t in played if from_t <= t < until_t]


def _ask(api: Role, devices: Sequence[str], length_s: float) -> list[float]:
    """Requests on a schedule, timed from when each was due, so that one slow answer does not hide others."""
    headers = {"Authorization": f"Bearer {api.call('POST', '/v1/tokens', scope='read')['token']}"}
    started, taken_s = time.monotonic(), []
    for number in range(round(length_s * _REQUESTS_PER_S)):
        due = started + number / _REQUESTS_PER_S
        time.sleep(max(0.0, due - time.monotonic()))
        api.http.get(f"/v1/devices/{devices[number % len(devices)]}", headers=headers).raise_for_status()
        taken_s.append(time.monotonic() - due)
        if time.monotonic() > started + length_s:
            break
    return taken_s


def _shed(roles: Sequence[Role]) -> int:
    return round(sum(role.metric("pulsegate_shed_devices") for role in roles))


def _spread_ms(seconds: Sequence[float]) -> tuple[float, float]:
    median, worst = 1000 * np.percentile(seconds or [np.nan], [50, 99])
    return float(median), float(worst)
