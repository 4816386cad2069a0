"""Everything that is said about one ECG: beats, heart rate, HRV, waves, quality and wear."""

import math
from pathlib import Path

from msgspec import structs

from processors.blocks import Block
from processors.chain import SignalRefusedError
from processors.ecg.detector import Peak
from processors.ecg.grid import HOP_S
from processors.ecg.network import MODELS
from processors.ecg.rhythm import Rhythm
from processors.ecg.stream import Hop, Stream
from processors.ecg.verdicts import Verdicts
from processors.ecg.waves import WaveTracker
from processors.events import Event, HeartRate
from processors.profiles import Profile

MIN_RATE_HZ, MAX_RATE_HZ = 50.0, 2000.0
HEART_RATE_EVERY_S = 2.0
CHUNK_S = 12.0

_RATE_SLACK = 0.015  # a measured rate strays a little from the nominal one
_LONG_GAP_S = 2.0  # after which the wearer may be someone else, or no one
_BLIND_S = 0.051  # of one hop, enough to hide a beat
_ROUND_OFF_S = 1e-4


class _Timer:
    """Comes due at whole periods from its start, and skips those that a long gap passed over."""

    def __init__(self, start: float, period_s: float) -> None:
        self._start, self._period_s = start, period_s
        self._next = start + period_s

    def due(self, t: float) -> float | None:
        if t < self._next - _ROUND_OFF_S:
            return None
        latest = self._start + self._period_s * math.floor((t - self._start + _ROUND_OFF_S) / self._period_s)
        self._next = latest + self._period_s
        return latest if t - latest < _LONG_GAP_S else None


class EcgChain:
    """The ECG needs no amplitudes, so `profile` changes nothing. `models` is for cross-validation."""

    def __init__(self, profile: Profile | None = None, models: Path = MODELS) -> None:
        self._models = models
        self._waves = WaveTracker(models)
        self._stream: Stream | None = None
        self._verdicts = Verdicts()
        self._rhythm = Rhythm(self._models)
        self._heart_rate_timer = self._chunk_timer = _Timer(math.inf, math.inf)

    def feed(self, block: Block) -> list[Event]:
        if not MIN_RATE_HZ * (1 - _RATE_SLACK) <= block.rate_hz <= MAX_RATE_HZ * (1 + _RATE_SLACK):
            raise SignalRefusedError(
                f"An ECG sampled at {block.rate_hz:.6g} Hz cannot be processed: "
                f"the rate must be from {MIN_RATE_HZ:.0f} to {MAX_RATE_HZ:.0f} Hz."
            )
        if not len(block.values):
            return []
        events = self._start(block.t) if self._verdicts.state is None else []
        self._verdicts.contact.unit = block.unit
        self._stream = self._stream or Stream(block.t, self._models, self._verdicts.contact)
        self._stream.push(block)
        for hop in self._stream.hops():
            events += self._step(hop)
        return events

    def interrupt(self, resumed: Block) -> list[Event]:
        if self._stream is None:
            return []
        end = self._stream.end
        events = self._flush(self._stream)[0]
        self._rhythm.interrupt(end)
        self._waves.interrupt()
        if resumed.t < end - _LONG_GAP_S:  # the clock was set back
            self._rhythm = Rhythm(self._models)
            events += self._start(resumed.t)
        elif resumed.t > end + _LONG_GAP_S:
            events += self._verdicts.settle(resumed.t)
        return events

    def forget(self) -> None:
        self._rhythm.forget()
        self._waves.interrupt()

    def finish(self) -> list[Event]:
        if self._stream is None:
            return []
        end = self._stream.end
        flushed, last = self._flush(self._stream)
        events = [event for event in flushed if not isinstance(event, HeartRate)]
        events += self._verdicts.finish(structs.replace(last, t=end))
        return [*events, *self._waves.finish(), *self._rhythm.finish(), self._heart_rate(end)]

    def _start(self, t: float) -> list[Event]:
        self._heart_rate_timer, self._chunk_timer = _Timer(t, HEART_RATE_EVERY_S), _Timer(t, CHUNK_S)
        return self._verdicts.settle(t)

    def _step(self, hop: Hop) -> list[Event]:
        beats, verdicts = self._verdicts.step(hop)
        events = self._beats(beats) if beats else []
        if self._verdicts.worn is False or hop.lead_off_s + hop.damaged_s > _BLIND_S:
            self._rhythm.interrupt(hop.t - HOP_S)
        events += verdicts
        events += self._waves.step(hop.t, hop.values, clean=self._verdicts.state == "good")
        return events + self._timed(hop.t)

    def _flush(self, stream: Stream) -> tuple[list[Event], Hop]:
        """Hops that reach past the last sample are made up in part: they may give beats, but no verdicts."""
        self._stream = None
        events: list[Event] = []
        hops = stream.finish()
        real = [hop for hop in hops if hop.t < stream.end + _ROUND_OFF_S]
        for hop in real:
            events += self._step(hop)
        for hop in hops[len(real) :] if self._verdicts.worn else []:
            events += self._beats(self._verdicts.proof.beats(hop, worn=True))
        return events + self._timed(stream.end), real[-1] if real else hops[0]

    def _beats(self, beats: list[Peak]) -> list[Event]:
        clean = self._verdicts.state == "good"
        for beat in beats:
            self._waves.add_beat(beat.t)
        return [event for beat in beats for event in self._rhythm.add(beat, clean)]

    def _timed(self, now: float) -> list[Event]:
        events: list[Event] = []
        if (t := self._heart_rate_timer.due(now)) is not None:
            events.append(self._heart_rate(t))
        if (t := self._chunk_timer.due(now)) is not None:
            events.append(self._verdicts.chunk(t))
        return events

    def _heart_rate(self, t: float) -> HeartRate:
        clean = self._verdicts.state == "good"
        return HeartRate(t, self._rhythm.bpm(t, clean) if self._verdicts.worn else None)
