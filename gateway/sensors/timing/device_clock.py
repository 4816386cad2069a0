"""Places the samples of a sensor that stamps them itself. Arrivals give only the offset of its clock."""

from collections import deque

from gateway.common.readings import Samples
from gateway.sensors.spec import DeviceError
from gateway.sensors.timing.clock import MAX_RATE_HZ, MIN_RATE_HZ
from gateway.sensors.timing.cutter import BlockCutter

# The first frames wait this long for later stamps, since a sensor's declared rate may be wrong.
_HOLD_S = 1.0
_MAX_HELD, _MAX_HELD_S = 500, 100.0
# The offset is that of the quickest arrival within this time, which lets it follow the drift of a crystal.
_MEMORY_S = 60.0
_SET_BACK_S = 0.5
# A delay that has grown by more within that time is a link that falls behind, and only drift is followed.
_STEADY_S, _LATELY_S = 0.25, 10.0
_MAX_DRIFT = 0.001


class DeviceClock:
    """Takes `Samples` with a `device_t` and a `device_rate_hz`. Arrival times must be monotonic.

    A sensor that `keeps_backlog` may begin with old samples. They wait until it has caught up, because only
    then does an arrival tell the time.
    """

    def __init__(self, cutter: BlockCutter, *, keeps_backlog: bool = False) -> None:
        self.rate_hz: float | None = None
        self._cutter = cutter
        self._keeps_backlog = keeps_backlog
        self._hold = (0.0, 0.0)  # the arrival from which the held samples wait, and its offset
        self._held: list[tuple[Samples, float, float]] = []  # with the last sample's stamp, and the arrival
        self._offsets: deque[tuple[float, float]] = deque()  # arrival and offset, both rising
        self._heard_stamp_t = float("-inf")
        self._placed: tuple[float, float] | None = None  # the last sample's stamp, and the offset that it got

    def feed(self, runs: list[Samples], arrival_t: float) -> None:
        """Take all that one read brought. Raises `DeviceError` at a rate that no sensor has."""
        for samples in runs:
            if samples.device_t is None or not samples.device_rate_hz or not len(samples.values):
                continue
            stamp_t = samples.device_t + (len(samples.values) - 1) / samples.device_rate_hz
            if stamp_t < self._heard_stamp_t - _SET_BACK_S:
                self._release()
                self._offsets.clear()
            self._heard_stamp_t = stamp_t
            self._remember(arrival_t, arrival_t - stamp_t)
            if not self._held or self._is_catching_up(stamp_t, arrival_t):
                self._hold = arrival_t, arrival_t - stamp_t
            self._held.append((samples, stamp_t, arrival_t))
        if self._placed or arrival_t - self._hold[0] >= _HOLD_S or len(self._held) > _MAX_HELD:
            self._release()

    def _is_catching_up(self, stamp_t: float, arrival_t: float) -> bool:
        has_gained = arrival_t - stamp_t < self._hold[1] - _STEADY_S
        return self._keeps_backlog and has_gained and stamp_t - self._held[0][1] < _MAX_HELD_S

    def _remember(self, arrival_t: float, offset_s: float) -> None:
        while self._offsets and self._offsets[-1][1] >= offset_s:
            self._offsets.pop()
        self._offsets.append((arrival_t, offset_s))
        while self._offsets[0][0] < arrival_t - _MEMORY_S:
            self._offsets.popleft()

    def _offset_s(self, stamp_t: float, arrival_t: float) -> float:
        quickest_s = self._offsets[0][1]
        lately_s = next(offset_s for t, offset_s in self._offsets if t >= arrival_t - _LATELY_S)
        if self._placed is None or lately_s - quickest_s <= _STEADY_S:
            return quickest_s
        return min(quickest_s, self._placed[1] + _MAX_DRIFT * max(0.0, stamp_t - self._placed[0]))

    def _release(self) -> None:
        held, self._held = self._held, []
        if not held:
            return
        rate_hz, offset_s = held[-1][0].device_rate_hz or 0.0, self._offset_s(*held[-1][1:])
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise DeviceError(f"Its timestamps show {rate_hz:.3g} samples a second, which cannot be right.")
        self.rate_hz = rate_hz
        for samples, stamp_t, _ in held:
            count = len(samples.values)
            if self._placed:
                missing_s = stamp_t - self._placed[0] - count / rate_hz
                # A clock that was set forward shows a hole too, but the offset falls by as much.
                missing_s += min(0.0, offset_s - self._placed[1])
                # Whole frames get lost, so a much smaller shortfall is jitter in the stamps.
                if missing_s * rate_hz > (1.5 if samples.lost else max(1.5, count / 4)):
                    self._cutter.skip(missing_s)
            self._cutter.add(samples, stamp_t + offset_s - (count - 1) / rate_hz, rate_hz)
            self._placed = stamp_t, offset_s
