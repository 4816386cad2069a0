"""Random faults for half an hour: `python -m benchmarks.load.soak [--minutes 30] [--devices 8] [--seed 1]`.

It fails if a device or a recording does not come back, if an acknowledged second is lost, if a full disk does
not show, if a stranger gets in, or if memory, tasks or descriptors grow.
"""

import argparse
import random
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.load.chaos import Cluster, Single
from benchmarks.load.roles import Role, subscriber
from benchmarks.load.servers import wait_until
from benchmarks.load.tracks import make_tracks
from benchmarks.load.watches import Watch

_PAUSE_S = 12  # from one recovery to the next fault
_UPLOAD_AGE_S = 3600
_SETTLE_S = 120  # at most, from the last batch until all are in the timeline
_ALLOWED_GROWTH = {"MB": 5, "tasks": 3, "descriptors": 3}  # from the second quarter of the run to the last


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--devices", type=int, default=8)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cluster-only", action="store_true", help="leave out the disk and the clock")
    parser.add_argument("--only", nargs="+", metavar="FAULT", help="such as disk_fills")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder, chance = Path(stack.enter_context(TemporaryDirectory())), random.Random(options.seed)
        single = None if options.cluster_only else Single(folder / "single", stack, chance)
        soak = Soak(Cluster(folder, stack, chance), single)
        faults = [each for each in soak.faults if not options.only or each.__name__ in options.only]
        if not faults:
            parser.error(f"The faults are {', '.join(each.__name__ for each in soak.faults)}.")
        stack.enter_context(subscriber(soak.cluster.broker.port, soak.cluster.broker.password, soak.hear))
        soak.prepare(folder, options.devices)
        until_s = time.monotonic() + 60 * options.minutes
        with ExitStack() as posting:
            for watch in soak.watches.values():
                posting.enter_context(watch.posting())
            due: list[Callable[[], None]] = []
            while time.monotonic() < until_s:
                due = due or chance.sample(faults, len(faults))
                soak.suffer(due.pop(), chance)
        problems = soak.report() + soak.report_seconds()
        for log in folder.rglob("*.log"):
            problems += [
                f"{log.name}: {line}" for line in log.read_text().splitlines() if "Traceback" in line
            ]
    if problems:
        raise SystemExit("\n".join(problems))


class Soak:
    def __init__(self, cluster: Cluster, single: Single | None) -> None:
        self.cluster, self._single = cluster, single
        self.faults = cluster.faults + (single.faults if single else [])
        sites = {"Five processes": (cluster.api, cluster.database.url)}
        sites |= {"One process": (single.api, single.database_url)} if single else {}
        self.watches = {
            (site, kind): Watch(api, url, kind, late_s)
            for site, (api, url) in sites.items()
            for kind, late_s in (("live", 0), ("uploaded", _UPLOAD_AGE_S))
        }
        self._beat_t: dict[str, float] = {}
        self._recovery_s: dict[str, list[float]] = {}
        self._logins: Counter[tuple[str, str]] = Counter()
        self._usage: list[list[list[float]]] = []

    def hear(self, event: dict[str, Any], _: float) -> None:
        if event["type"] == "beat" and event["device"] in self._beat_t:
            self._beat_t[event["device"]] = event["t"]

    def prepare(self, folder: Path, devices: int) -> None:
        """Real ECG on most devices. Logins use made-up hearts, since a recording is refused as a replay."""
        api = self.cluster.api
        for number, track in zip(range(devices), cycle(make_tracks(folder, 4, 300))):
            api.call("POST", "/v1/devices", id=f"d{number}", driver="replay", address=str(track.path))
            self._beat_t[f"d{number}"] = 0
        for person in ("alice", "stranger"):
            api.call("POST", "/v1/devices", id=person, driver="simulator", address="ecg")
        api.call("POST", "/v1/users", id="alice")
        if self._result(api.call("POST", "/v1/users/alice/enrollments", device="alice")) != "enrolled":
            raise SystemExit("The enrollment failed.")

    def suffer(self, fault: Callable[[], None], chance: random.Random) -> None:
        """One fault, which strikes during a login or the session that follows it."""
        api, single = self.cluster.api, self._single
        person = chance.choice(("alice", "alice", "stranger"))
        api.call("DELETE", "/v1/users/alice/lockout")
        capture = api.call("POST", "/v1/authentications", device=person, user="alice")
        time.sleep(chance.uniform(0, _PAUSE_S))
        fault()
        over_t = time.time()
        recovery_s = wait_until(lambda: min(self._beat_t.values()) > over_t, every_s=0.1)
        if single and fault in single.faults:
            recovery_s += wait_until(lambda: single.has_recorded_since(over_t), every_s=0.2)
        self._recovery_s.setdefault(fault.__name__, []).append(recovery_s)
        wait_until(self.cluster.is_healthy, every_s=0.5)
        self._logins[person, self._result(capture)] += 1
        for session in api.call("GET", "/v1/sessions"):
            api.call("DELETE", f"/v1/sessions/{session['id']}")
        time.sleep(_PAUSE_S / 2)
        self._usage.append([_usage(role) for role in self.cluster.steady])
        print(f"{fault.__name__}: back in {recovery_s:.1f} s; {self._usage[-1]}", flush=True)

    def report(self) -> list[str]:
        """Prints the figures, and gives the problems."""
        problems = ["A stranger got in."] if self._logins["stranger", "accepted"] else []
        print("\n| Fault | Times | Slowest recovery, s |\n|---|---|---|")
        for fault, seconds in sorted(self._recovery_s.items()):
            print(f"| {fault.replace('_', ' ').capitalize()} | {len(seconds)} | {max(seconds):.1f} |")
        if self._single and not all(self._single.full_disks_shown):
            problems.append("/healthz answered 200 on a full disk.")
        print(f"\nLogins as alice: {dict(self._logins)}")
        print("\n| Process | Median in each quarter of the run |\n|---|---|")
        quarters = np.array([np.median(part, axis=0) for part in np.array_split(np.array(self._usage), 4)])
        for row, role in enumerate(self.cluster.steady):
            for column, (what, allowed) in enumerate(_ALLOWED_GROWTH.items()):
                series = quarters[:, row, column]
                print(f"| {role.name}, {what} | {', '.join(f'{value:.4g}' for value in series)} |")
                if not series[3] - series[1] <= allowed:
                    problems.append(f"{role.name} grows in {what}.")
        return problems

    def report_seconds(self) -> list[str]:
        """Prints the seconds that were acknowledged and those that were stored, and gives the problems."""
        with suppress(TimeoutError):
            wait_until(lambda: not any(watch.missing() for watch in self.watches.values()), _SETTLE_S, 5)
        problems = []
        print("\n| Gateway | Samples | Seconds acknowledged | Seconds stored | Longest loss, s |")
        print("|---|---|---|---|---|")
        for (site, kind), watch in self.watches.items():
            missing, sent = sorted(watch.missing()), len(watch.acknowledged)
            runs = Counter(t - place for place, t in enumerate(missing))
            longest_s = max(runs.values(), default=0)
            print(f"| {site} | {kind.capitalize()} | {sent:,} | {sent - len(missing):,} | {longest_s} |")
            if missing or not sent:
                problems.append(f"{site}: {len(missing)} of {sent} {kind} seconds are lost.")
        return problems

    def _result(self, capture: dict[str, Any]) -> str:
        return str(self.cluster.api.call("GET", f"/v1/captures/{capture['id']}?wait=60")["state"])


def _usage(role: Role) -> list[float]:
    return [round(role.memory_mb(), 1), role.metric("pulsegate_tasks"), role.process.num_fds()]


if __name__ == "__main__":
    main()
