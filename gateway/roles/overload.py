"""What a gateway does under load. Nothing here has a clock of its own.

First the sources send longer blocks. If that is not enough, a processor sheds whole devices for a while.
Dropping blocks at random would ruin every device's signal.
"""

import math
import statistics
from collections.abc import Mapping

_BEHIND_S = 4.0
_CAUGHT_UP_S = 0.5
_WINDOW_S = 2.0
_CATCHING_UP = 1.2  # seconds of signal for each second
_LEAST_BUSY = 0.03  # below this share of the time, the devices are not what holds the process up
_ALWAYS_KEPT = 10
_FLOOD = 10  # times the usual cost of a device
_FLOOD_BARRED_S = 60.0
_CALM_S = 4.0
_FULL_CORES = 0.7  # devices come back only while there is room under this
_LOADED_CORES, _LOADED_BEHIND_S = 0.6, 0.3
_MOST_AT_ONCE = 5  # blocks, or about a second
_DEVICES_A_STEP = 10  # with fewer devices, the blocks are not what loads a process
_RELAX_S = 10.0


def is_loaded(cores: float, behind_s: float) -> bool:
    return cores > _LOADED_CORES or behind_s > _LOADED_BEHIND_S


class BlockLength:
    """How many blocks a source joins. It doubles under load, and shrinks slowly once that has passed."""

    def __init__(self) -> None:
        self.at_once = 1
        self._changed_s = -math.inf

    def step(self, now_s: float, loaded: bool, devices: int) -> None:
        if loaded or now_s - self._changed_s >= _RELAX_S:
            wanted = 2 * self.at_once if loaded else self.at_once - 1
            self.at_once = max(1, min(wanted, _MOST_AT_ONCE, devices // _DEVICES_A_STEP))
            self._changed_s = now_s


class Shedder:
    """A device that floods goes first, and then those that were paired last."""

    def __init__(self, now_s: float) -> None:
        self.shed: set[str] = set()
        self.cores = 0.0  # that the process has used lately
        self._judged_s = self._calm_since_s = now_s
        self._behind_s = self._cpu_s = 0.0
        self._spent_s: Mapping[str, float] = {}
        self._was_losing = False
        self._floods_s: dict[str, float] = {}  # when each was shed

    def step(self, now_s: float, behind_s: float, cpu_s: float, spent_s: Mapping[str, float]) -> None:
        """`cpu_s` is the process's time so far, and `spent_s` each device's, in the order of pairing."""
        self.shed &= spent_s.keys()
        if behind_s > _CAUGHT_UP_S:
            self._calm_since_s = now_s
        if (elapsed_s := now_s - self._judged_s) < _WINDOW_S:
            return
        costs = {name: spent - self._spent_s.get(name, 0) for name, spent in spent_s.items()}
        costs = {name: cost for name, cost in costs.items() if cost > 0 and name not in self.shed}
        self.cores = cores = max((cpu_s - self._cpu_s) / elapsed_s, 0.01)
        share = sum(costs.values()) / elapsed_s
        pace = 1 - (behind_s - self._behind_s) / elapsed_s
        losing = behind_s > _BEHIND_S and pace < _CATCHING_UP and share > _LEAST_BUSY
        if losing and self._was_losing:
            self._shed(now_s, costs, share=min(max(1 - 0.8 * pace, 0.1), 0.5))
        elif self.shed and now_s - self._calm_since_s >= _CALM_S:
            self._floods_s = {name: t for name, t in self._floods_s.items() if now_s - t < _FLOOD_BARRED_S}
            waiting = [name for name in spent_s if name in self.shed and name not in self._floods_s]
            room = int(max(len(costs), 1) * (_FULL_CORES / cores - 1) / 2)  # half, lest it overshoot
            one_fits = cores + 2 * share / max(len(costs), 1) < _FULL_CORES  # it is read, too
            self.shed -= set(waiting[: max(room, one_fits)])
            self._calm_since_s = now_s
        self._was_losing = losing and not self._was_losing  # each change gets two windows to show its effect
        self._judged_s, self._behind_s, self._cpu_s, self._spent_s = now_s, behind_s, cpu_s, spent_s

    def _shed(self, now_s: float, costs: Mapping[str, float], share: float) -> None:
        usual_s, excess_s = statistics.median(costs.values()), share * sum(costs.values())
        newest_first = list(costs)[::-1]
        order = sorted(newest_first, key=lambda name: costs[name] < _FLOOD * usual_s)
        for name in order[:-_ALWAYS_KEPT]:
            if excess_s > 0:
                self.shed.add(name)
                excess_s -= costs[name]
                if costs[name] >= _FLOOD * usual_s:
                    self._floods_s[name] = now_s
