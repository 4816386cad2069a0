"""Measures the rate and offset of one signal from its arrivals, and tells a stall from a loss."""

from collections import deque
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from gateway.common.line import PARTS, Fit, Point, chord, fit_line
from gateway.common.readings import Samples
from gateway.sensors.spec import DeviceError
from gateway.sensors.timing.cutter import BlockCutter

MAX_RATE_HZ = 4000.0
MIN_RATE_HZ = 2.0

# Samples that arrive farther than this from the line are held until later arrivals explain them.
_IN_STEP_S = 0.15
_BATCH_JITTER = 0.15  # or than this share of a batch's length, since a loss takes a whole batch
_SMALLEST_LOSS_S = 0.18
_SURE_LOSS_S = 0.5  # a change of pace, which also shifts the line, never shifts it by this much
# A new line needs this span with little doubt. After the longest hold, the best line is taken as it is.
_SPANS_S = (2.5, 5.0)
_SURE = 0.005
_MAX_HOLD_S = 8.0
_MAX_HELD_SAMPLES = 16 * MAX_RATE_HZ
_SEEK_EVERY_S = 0.2
_MAX_BACKLOG_S = 1.0
# Once there is a line, the earliest arrival of each half second refines it.
_BUCKET_S = 0.5
_BUCKETS = 60
_RECENT_BUCKETS = 10
_OFFSET_BUCKETS = 3
_OFFSET_STEP_S = 0.01
_REFIT_EVERY_S = 2.0
_DOUBT_GROWTH_PER_S = 5e-5
_DECLARED_DOUBT = 0.001
_SAME_PACE = 0.03
# Lead-off blocks only keep the time, so any rate serves until the real one has been measured.
_LEAD_OFF_RATE_HZ = 250.0


class _Piece(NamedTuple):
    samples: Samples
    end: int  # the count of samples, lost ones included, after these
    arrival_t: float

    @property
    def start(self) -> int:
        return self.end - len(self.samples.values)

    @property
    def point(self) -> Point:
        return self.end, self.arrival_t


class SampleClock:
    """Passes samples on to a timeline as soon as their time is known. Arrival times must be monotonic."""

    def __init__(self, cutter: BlockCutter, *, batched: bool = False) -> None:
        """If the samples come `batched`, the first arrival holds no stale bytes from a port's buffer."""
        self._batched = batched
        self._cutter = cutter
        self._line: Fit | None = None
        self._count = 0
        self._held: list[_Piece] = []
        self._earliest: deque[Point] = deque(maxlen=_BUCKETS)
        self._lead_off: Samples | None = None  # untimed marks came since the last sample that was placed
        self._seek_t = self._refit_t = self._bucket_t = float("-inf")

    @property
    def rate_hz(self) -> float | None:
        return 1 / self._line.period_s if self._line else None

    def feed(self, runs: list[Samples], arrival_t: float) -> None:
        """Take all that one read brought. Raises `DeviceError` at a rate that no sensor has."""
        for samples in runs:
            if samples.untimed:
                self._mark_lead_off(samples)
            elif len(samples.values):
                self._count += samples.lost + len(samples.values)
                self._held.append(_Piece(samples, self._count, arrival_t))
        if self._held:
            self._judge(arrival_t)
        elif self._lead_off:
            self._cutter.fill(self._lead_off, arrival_t, self.rate_hz or _LEAD_OFF_RATE_HZ)

    def _mark_lead_off(self, mark: Samples) -> None:
        if self._line and not self._lead_off:
            self._place(self._held, self._line)
        self._held.clear()
        self._lead_off = mark

    def _judge(self, now: float) -> None:
        point = self._held[-1].point
        if self._line and self._lead_off:
            # The count says nothing of how long the lead was off, so the line starts anew at its old pace.
            self._line = self._line._replace(offset_s=self._line.offset_s + self._line.delay_s(point))
            self._earliest.clear()
        in_step_s = _IN_STEP_S
        if self._line and self._batched:
            in_step_s = max(
                in_step_s, _BATCH_JITTER * len(self._held[-1].samples.values) * self._line.period_s
            )
        if self._line and abs(self._line.delay_s(point)) <= in_step_s:
            self._place(self._held, self._line)
            self._held.clear()
            self._line = self._refined(self._line, point)
        elif self._count - self._held[0].start > _MAX_HELD_SAMPLES + sum(p.samples.lost for p in self._held):
            raise DeviceError(_TOO_FAST)
        elif now >= self._seek_t:
            self._seek_t = now + _SEEK_EVERY_S
            if found := self._seek_line(now):
                self._adopt(found)

    def _place(self, pieces: list[_Piece], line: Fit) -> None:
        rate_hz = 1 / line.period_s
        for piece in pieces:
            # Whatever a counter claims, no sample is from the future.
            t = line.time_of(piece.start) + min(0.0, line.delay_s(piece.point) + _IN_STEP_S)
            if self._lead_off:
                self._cutter.fill(self._lead_off, t, rate_hz)
                self._lead_off = None
            if piece.samples.lost:
                self._cutter.skip(piece.samples.lost * line.period_s)
            self._cutter.add(piece.samples, t, rate_hz)

    def _refined(self, line: Fit, point: Point) -> Fit:
        self._remember(line, point)
        if (now := point[1]) >= self._refit_t:
            self._refit_t = now + _REFIT_EVERY_S
            line = self._refitted(line)
        # A sketch that is paced by delays wanders. Only a sudden step away from its last arrivals is a loss.
        delay_s = min(map(line.delay_s, islice(reversed(self._earliest), _OFFSET_BUCKETS)))
        return Fit(line.period_s, line.offset_s + max(delay_s, -_OFFSET_STEP_S), line.doubt)

    def _refitted(self, line: Fit) -> Fit:
        line = line._replace(doubt=line.doubt + _DOUBT_GROWTH_PER_S * _REFIT_EVERY_S)
        points = list(self._earliest)
        recent = points[-_RECENT_BUCKETS:]
        if len(recent) == _RECENT_BUCKETS:
            short = fit_line(recent)
            if short and short.doubt < _SURE and _apart(short, line) > 2 * _SURE + 4 * short.doubt:
                line = short  # the sensor changed its pace, and older arrivals would mislead
                self._earliest = deque(recent, _BUCKETS)
            elif (long := fit_line(points)) and long.doubt <= max(line.doubt, _apart(long, line) / 2):
                line = long
        return line

    def _remember(self, line: Fit, point: Point) -> None:
        if not self._earliest or point[1] >= self._bucket_t:
            self._bucket_t = point[1] + _BUCKET_S
            self._earliest.append(point)
        elif line.delay_s(point) < line.delay_s(self._earliest[-1]):
            self._earliest[-1] = point

    def _seek_line(self, now: float) -> Fit | None:
        """A line through the held arrivals, if they show one yet."""
        points = [piece.point for piece in self._held]
        if (
            self._batched
            and not self._line
            and self._held[-1].samples.declared_rate_hz
            and len(points) <= PARTS
        ):
            # So few arrivals hide their own jitter, and can only show that the declared rate is far off.
            found = chord(points) if now - points[0][1] >= _MAX_HOLD_S else None
            return found and found._replace(doubt=_BATCH_JITTER / (len(points) - 1))
        overdue = now - points[0][1] >= _MAX_HOLD_S
        for span_s in _SPANS_S:
            older = sum(t <= now - span_s for _, t in points)
            found = fit_line(points[older - 1 :]) if older else None
            if found is None:
                continue
            if self._line and max(found.doubt, _apart(found, self._line)) < _SAME_PACE / 2:
                return found  # a rough line is enough to confirm a known pace
            if found.doubt <= _SURE and (overdue or not self._catching_up(found, points)):
                return found
        return fit_line(points) or chord(points) if overdue else None

    def _catching_up(self, found: Fit, points: list[Point]) -> bool:
        """A slow link works off a stall by running faster than the sensor for a while."""
        line = self._line or chord([point for point in points if found.delay_s(point) < -_IN_STEP_S])
        if line is None or line.delay_s(points[-1]) < -_IN_STEP_S:
            return False
        return found.period_s < line.period_s * (1 - _SAME_PACE - line.doubt)

    def _adopt(self, found: Fit) -> None:
        if not MIN_RATE_HZ <= 1 / found.period_s <= MAX_RATE_HZ:
            raise DeviceError(_TOO_FAST if found.period_s < 1 / MAX_RATE_HZ else _TOO_SLOW)
        old, held, self._held = self._line, self._held, []
        # What arrived before the new line allows was sampled before a loss.
        cut = max((i + 1 for i, p in enumerate(held[:-1]) if found.delay_s(p.point) < -_IN_STEP_S), default=0)
        before, held = held[:cut], held[cut:]
        line = self._with_known_pace(found, held[-1])
        if old:
            self._place(before, old)
            missing_s = line.time_of(held[0].start) - old.time_of(held[0].start)
            if missing_s > _SMALLEST_LOSS_S and (line.period_s == old.period_s or missing_s > _SURE_LOSS_S):
                self._cutter.skip(missing_s)
        elif not self._batched:
            held = _without_backlog(held, line)
        self._line = line
        self._place(held, line)
        self._earliest.clear()
        for piece in held:
            self._remember(line, piece.point)

    def _with_known_pace(self, found: Fit, last: _Piece) -> Fit:
        """Over a few seconds, an earlier measurement or the device's own word is better, if it is right."""
        if self._line and _apart(found, self._line) < 2 * _SURE + found.doubt:
            period_s, doubt = self._line.period_s, max(self._line.doubt, _apart(found, self._line) / 2)
        elif (declared := last.samples.declared_rate_hz) and abs(declared * found.period_s - 1) < found.doubt:
            period_s, doubt = 1 / declared, _DECLARED_DOUBT
        else:
            return found
        return Fit(period_s, found.time_of(last.end) - last.end * period_s, doubt)


_TOO_FAST = f"It sends more than {MAX_RATE_HZ:.0f} samples a second. Slow it down, or check the driver."
_TOO_SLOW = f"It sends fewer than {MIN_RATE_HZ:.0f} samples a second. Check the driver and the baud rate."


def _apart(one: Fit, other: Fit) -> float:
    return abs(one.period_s / other.period_s - 1)


def _without_backlog(pieces: list[_Piece], line: Fit) -> list[_Piece]:
    """What waited in a buffer since before the link opened is stale, and may hide an overflow."""
    first = round((pieces[0].arrival_t - _MAX_BACKLOG_S - line.offset_s) / line.period_s)
    return [
        piece._replace(
            samples=replace(piece.samples, values=piece.samples.values[max(0, first - piece.start) :])
        )
        for piece in pieces
        if piece.end > first
    ]


_MEMORY = 100


class CameraClock:
    """Finds only the offset. Measuring the rate would turn a slow video decoder into a slow pulse."""

    def __init__(self, cutter: BlockCutter) -> None:
        self.rate_hz: float | None = None
        self._cutter = cutter
        self._offsets_s: deque[float] = deque(maxlen=_MEMORY)

    def feed(self, runs: list[Samples], arrival_t: float) -> None:
        for samples in runs:
            assert samples.device_t is not None and samples.declared_rate_hz
            self.rate_hz = samples.declared_rate_hz
            length_s = len(samples.values) / self.rate_hz
            if samples.lost:
                self._offsets_s.clear()  # its clock may have started again
                self._cutter.skip(samples.lost / self.rate_hz)
            self._offsets_s.append(arrival_t - length_s - samples.device_t)
            self._cutter.add(samples, samples.device_t + min(self._offsets_s), self.rate_hz)
