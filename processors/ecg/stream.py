"""One unbroken run of ECG samples, from blocks to what each hop of it shows."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec import Struct, structs

from processors.blocks import Block, Floats
from processors.ecg.contact import Contact
from processors.ecg.detector import LAG_FRAMES, Detector, Peak
from processors.ecg.grid import FRAME, HOP, RATE_HZ, REACH_S, ecg_resampler
from processors.ecg.hum import FIRST_HOPS, HumCanceller

_MOST_HOPS = 100  # at once; more would not fit the processor's cache
_LARGEST = 1e12  # beyond any converter; such a sample is as bad as a NaN


class Hop(Struct, gc=False):
    """The 200 ms before `t`. The beats lie a little earlier, since the detector looks ahead."""

    t: float
    values: Floats  # filtered, on the grid
    beats: list[Peak]
    heart: float
    noise: float
    stuck: bool
    lead_off_s: float
    damaged_s: float


class _Spans(deque[tuple[float, float]]):
    """The starts and ends of spans of time that have been received but not yet processed."""

    def take_s(self, until: float) -> float:
        total = 0.0
        while self and self[0][0] < until:
            start, stop = self.popleft()
            if stop > until:
                self.appendleft((until, stop))
            total += min(stop, until) - start
        return total


class Stream:
    """Bad and lead-off samples keep their place in time, and take the last good value."""

    def __init__(self, origin: float, models: Path, contact: Contact) -> None:
        self._resampler = ecg_resampler()
        self._hum = HumCanceller()
        self._detector = Detector(origin, models)
        self._contact = contact
        self._lead_off, self._damaged = _Spans(), _Spans()
        self._last_good = 0.0
        self._samples_done = 0
        self.end = -math.inf

    def push(self, block: Block) -> None:
        self._resampler.push(self._mended(block))
        self.end = block.end

    def hops(self) -> Iterator[Hop]:
        for left in range(self._resampler.ready // HOP, 0, -_MOST_HOPS):
            yield from self._run(min(left, _MOST_HOPS))

    def finish(self) -> list[Hop]:
        """The hops that were waiting for later samples. They run past `end`, but their beats do not."""
        hops: list[Hop] = []
        last = (self.end - self._resampler.origin) * RATE_HZ + (LAG_FRAMES + 1) * FRAME + 0.01
        while self._samples_done < last:
            hops += self._run(1)
        whole_until = self.end - REACH_S  # nearer the end, the filter lets hum through
        return [structs.replace(hop, beats=[b for b in hop.beats if b.t < whole_until]) for hop in hops]

    def _run(self, hops: int) -> Iterator[Hop]:
        """The contact follows hop by hop, since the caller asks it about the hop that it was just given."""
        held = FIRST_HOPS - self._resampler.count // HOP
        cleaned, humming = self._hum.feed(self._resampler.take(hops * HOP))
        raws, origin = self._resampler.sources(HOP), self._resampler.origin
        if held > 0:  # the first hops come out together, and are judged by the samples of them all
            for raw in raws[:held]:
                self._contact.step(raw)
            raws[:held] = [np.empty(0)] * FIRST_HOPS
        if not humming:
            return
        sightings = self._detector.feed(cleaned)
        for at, seen in enumerate(sightings):
            self._samples_done += HOP
            t = origin + self._samples_done / RATE_HZ
            # The fit of a hum rings a little after each QRS, so slight noise is then of our own making.
            noise = seen.noise * seen.noise if humming[at] else seen.noise
            lead_off_s, damaged_s = self._lead_off.take_s(t), self._damaged.take_s(t)
            stuck, values = self._contact.step(raws[at]), cleaned[at * HOP : (at + 1) * HOP]
            yield Hop(t, values, seen.peaks, seen.heart, noise, stuck, lead_off_s, damaged_s)

    def _mended(self, block: Block) -> Block:
        values = block.values
        if block.lead_off or block.fault:
            (self._lead_off if block.lead_off else self._damaged).append((block.t, block.end))
            return replace(block, values=np.full(len(values), self._last_good))
        sizes = np.abs(values)
        if not sizes.item(sizes.argmax()) < _LARGEST:
            good = sizes < _LARGEST
            edges = np.flatnonzero(np.diff(good, prepend=True, append=True)).reshape(-1, 2)
            for start, stop in (block.t + edges / block.rate_hz).tolist():
                self._damaged.append((start, stop))
            latest_good = np.maximum.accumulate(good * np.arange(1, len(values) + 1))
            block = replace(block, values=np.concatenate(([self._last_good], values))[latest_good])
        self._last_good = block.values.item(-1)
        return block
