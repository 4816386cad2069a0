"""The life of one session, as a state machine with no clock and no I/O. `ENDINGS` has every way to end.

Slow work is handed out (`next_window`, `next_comparison`), and its result handed back (`judge`, `compared`).
"""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gateway.bus.live import Message
from gateway.identity.evidence import SILENCE_S, Clock, Evidence, Now, RecentSignal
from gateway.identity.handover import Comparison, Handover
from processors.blocks import Block, Floats
from processors.identity.continuity import EVERY_S, WINDOW_S, Continuity
from processors.identity.matcher import Features, Refusal

LEASE_S = 8
RENEW_S = 2  # how often a capture or a session renews its lease

# How much older than the newest sample each of these may be.
_VERDICT_LAG_S = 2  # a heart rate comes every 2 s
_WEAR_LAG_S = 14  # and a wear verdict every 12 s
_LEASE_LAG_S = 3  # a lease is renewed every 2 s

_MAX_WAITING = 16  # windows; more than a sensor that keeps time can send at once
_BROKEN = Refusal("interrupted", "The signal broke off.")

HandoverState = Literal["pending", "accepted", "refused"]


class DeviceOwner(NamedTuple):
    user: str | None
    created_at: float  # tells a device from a later one with the same id


@dataclass(frozen=True, slots=True, eq=False)
class SessionWindow:
    """ECG to be judged. Each ends `EVERY_S` of samples after the last, so none is judged twice."""

    t: float  # of its end
    ecg: Floats
    rate_hz: float


class SessionState:
    """`last` is the newest block of the capture that was accepted."""

    def __init__(
        self,
        user: str,
        last: Block,
        length_s: float,
        continuity: Continuity,
        handover: Handover | None,
        now: Now,
    ) -> None:
        self.reason: str | None = None
        self.handover: HandoverState | None = None if handover is None else "pending"
        self.clock = Clock(now)
        self.expires_s, self.lease_s = now.s + length_s, now.s + LEASE_S
        self.told: set[str] = set()  # the endings that something heard has called for
        self.holder = Evidence(last.device, "ecg", SILENCE_S, self.clock)  # what keeps the session alive
        self.holder.hear(last)
        self.holder.judged_s = self.holder.worn_s = self.holder.sampled_s
        self._user = user
        self._continuity = continuity
        self._first: dict[str, DeviceOwner] = {}
        self._ecg = RecentSignal(WINDOW_S)
        self._ecg.add(last)
        self._due_t = last.end + WINDOW_S
        self._waiting: deque[tuple[float, SessionWindow | None]] = deque()  # None where the signal was broken
        self._recognized = False
        self._offer: tuple[Handover, Evidence] | None = None
        if handover is not None:
            watch = Evidence(handover.watch, "ppg", handover.silence_s, self.clock)
            watch.worn_s = now.s  # `handover.worn` must hold too
            self._offer = handover, watch

    def advance(self, now: Now, items: Iterable[Block | Message] = ()) -> None:
        """Time has passed, and `items` have come. Once `reason` is set it stays."""
        self.clock.advance(now)
        for item in items if self.reason is None else ():
            self._hear(item)
        if self._offer is not None and now.s > self._offer[0].give_up_s:
            self._settle("refused")
        self._decide()

    def end(self, reason: str) -> None:
        """For the endings that are decided elsewhere."""
        self.told.add(reason)
        self._decide()
        self.reason = self.reason or reason  # a newer copy of the API may know more reasons

    def lease_wanted_s(self) -> float:
        """Until when others may take the session for active, should this process never be heard again."""
        vouched_s = self.holder.sampled_s + self.holder.silence_s + _LEASE_LAG_S
        return min(self.clock.now.s + LEASE_S, vouched_s)

    def renewed(self, until_s: float) -> None:
        self.lease_s = until_s

    def paired(self, devices: Mapping[str, DeviceOwner]) -> None:
        """How the session's devices are paired now. One that is left out has been removed."""
        self._first = {**devices, **self._first}
        if self._offer and self._lost(self._offer[0].watch, devices, as_watch=True):
            self._settle("refused")
        if reason := self._lost(self.holder.device, devices, as_watch=self.handover == "accepted"):
            self.end(reason)

    def next_window(self) -> SessionWindow | None:
        """The ECG whose features `judge` is waiting for."""
        while self.reason is None and self._waiting and self._waiting[0][1] is None:
            self.judge(_BROKEN)
        return self._waiting[0][1] if self.reason is None and self._waiting else None

    def judge(self, features: Features | Refusal) -> None:
        self._waiting.popleft()
        if not self._continuity.check(features):
            self.end(self._continuity.reason or "other_person")
        self._recognized = self._continuity.recognized

    def next_comparison(self) -> Comparison | None:
        if self.reason is not None or self._offer is None:
            return None
        return self._offer[0].comparison(self.clock.now.s)

    def compared(self, comparison: Comparison, verdict: str) -> None:
        """A match shows one heart under both sensors. It must also be the user's, and still there."""
        if self.reason is not None or self._offer is None or not self._offer[0].still_holds(comparison):
            return
        watch = self._offer[1]
        recognized = self._recognized and len(self._waiting) <= 1
        if verdict == "no_match":
            self._settle("refused")
        elif verdict == "match" and recognized and not self._is_stale(watch):
            self.holder = watch
            self._settle("accepted")

    def age_s(self, since_s: float) -> float:
        return self.clock.now.s - since_s

    def is_overdue(self, since_s: float, lag_s: float = 0) -> bool:
        return self.age_s(since_s) > self.holder.silence_s + lag_s

    def is_behind(self) -> bool:
        """Whether ECG has waited too long to be judged."""
        waiting = self._waiting
        return len(waiting) > _MAX_WAITING or bool(waiting and self.is_overdue(waiting[0][0], _VERDICT_LAG_S))

    def _lost(self, device: str, devices: Mapping[str, DeviceOwner], *, as_watch: bool) -> str | None:
        if device not in devices or devices[device].created_at != self._first[device].created_at:
            return "device_removed"
        # An admin or a door may log someone in on another's ECG sensor, so there only a change counts.
        allowed = (None, self._user, None if as_watch else self._first[device].user)
        return None if devices[device].user in allowed else "device_reassigned"

    def _is_stale(self, watch: Evidence) -> bool:
        return self.age_s(min(watch.sampled_s, watch.judged_s)) > watch.silence_s - _VERDICT_LAG_S

    def _hear(self, item: Block | Message) -> None:
        if fault := self.holder.hear(item):
            self.reason = self.reason or fault  # the first cause, and not what follows from it
        if self._offer is not None:
            handover, watch = self._offer
            if watch.hear(item) in ("signal_lost", "sensor_silent"):
                handover.forget_pulse()
            handover.hear(item)
        on_ecg = self.reason is None and self.handover != "accepted"
        if on_ecg and isinstance(item, Block) and (item.device, item.signal) == (self.holder.device, "ecg"):
            self._cut_windows(item)

    def _cut_windows(self, block: Block) -> None:
        self._ecg.add(block)
        while self._due_t <= block.end + 1e-6 and len(self._waiting) <= _MAX_WAITING:
            self._due_t += EVERY_S
            whole = self._ecg.seconds >= WINDOW_S - 1 and self._due_t > block.end + 1e-6
            window = SessionWindow(block.end, *self._ecg.signal()) if whole else None
            self._waiting.append((self.holder.taken_s(block.end), window))

    def _settle(self, handover: HandoverState) -> None:
        self.handover, self._offer = handover, None

    def _decide(self) -> None:
        if self.reason is None:
            due = (name for name, holds in ENDINGS.items() if name in self.told or (holds and holds(self)))
            self.reason = next(due, None)


# Every reason for which a session ends, the first that applies. Each applies once it has been told, by the
# source that is named here. Those with a test also come by themselves, as time passes.
ENDINGS: dict[str, Callable[[SessionState], bool] | None] = {
    "expired": lambda state: state.age_s(state.expires_s) >= 0,
    "logged_out": None,  # a request
    "token_revoked": None,  # a request
    "user_deleted": None,  # a request
    "replaced": None,  # newer logins on the sensor
    "device_removed": None,  # `paired`
    "device_reassigned": None,  # `paired`
    "gateway_stopped": None,  # the process
    "not_worn": None,  # `Evidence`
    "signal_lost": None,  # `Evidence`
    "other_person": None,  # `Continuity`, or someone else's login
    "unconfirmed": None,  # `Continuity`
    "gateway_lost": lambda state: state.clock.stepped or state.age_s(state.lease_s) > 0,
    "samples_late": lambda state: (
        state.is_overdue(state.holder.sampled_s) and state.holder.late_s > state.holder.silence_s / 2
    ),
    "sensor_silent": lambda state: state.is_overdue(state.holder.sampled_s),
    "not_monitored": lambda state: (
        state.is_overdue(state.holder.judged_s, _VERDICT_LAG_S) or state.is_behind()
    ),
    "wear_unknown": lambda state: state.is_overdue(state.holder.worn_s, _WEAR_LAG_S),
}
