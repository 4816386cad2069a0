"""Makes the beat of any lead, as any device would filter it, from the mean beats of 12-lead records."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt, sosfiltfilt

from datasets import identity as corpus
from processors.blocks import Floats
from processors.ecg.offline import find_beats
from processors.identity.cleaning import RATE_HZ, clean
from processors.identity.heartbeat import TIMES_S, MeanBeat, average
from processors.identity.template import rate_corrected

Filter = tuple[int, float]  # the order and corner of a Butterworth filter

CACHE = Path("build/identity-leads.npz")

_BEAT_HZ = 250
_MAX_ERROR = 0.02
_RR_RANGE_S = (0.45, 1.5)
_PERIOD = np.array([-0.38, 0.62])  # a beat's share of the intervals before and after it


def prepare(path: Path) -> None:
    """Write `shapes`, the mean beats of leads I, II and V1 to V6 in step with each other, and `rr_s`."""
    shapes, rr_s = [], []
    for leads, rate_hz in corpus.twelve_lead():
        strap = leads[5] - 0.7 * leads[2]
        beat = average(clean(strap, rate_hz), find_beats(strap, rate_hz)) if np.ptp(strap) else None
        if beat is None or beat.error >= _MAX_ERROR or not _RR_RANGE_S[0] < beat.rr_s < _RR_RANGE_S[1]:
            continue
        whole_s = beat.beats_s[(beat.beats_s > 0.42) & (beat.beats_s < len(strap) / rate_hz - 0.62)]
        if len(whole_s) > 3:
            places = np.round((whole_s[:, None] + TIMES_S) * RATE_HZ).astype(int)
            beats = np.array([clean(lead, rate_hz)[places] for lead in leads])
            shapes.append(np.median(beats - beats.mean(axis=-1, keepdims=True), axis=1))
            rr_s.append(beat.rr_s)
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, shapes=np.array(shapes, np.float32), rr_s=rr_s)


@dataclass(frozen=True, slots=True, eq=False)
class Hearts:
    """Each method takes a column of numbers, one for each heart, and gives a beat for each."""

    shapes: Floats
    rr_s: Floats

    @classmethod
    def load(cls, path: Path) -> "Hearts":
        """From the cache at `path`, which is made if it is missing."""
        if not path.exists():
            prepare(path)
        with np.load(path) as cache:
            return cls(cache["shapes"], cache["rr_s"])

    def limb(self, angle: Floats) -> Floats:
        """At `angle` radians below lead I."""
        downward = (2 * self.shapes[:, 1] - self.shapes[:, 0]) / 3**0.5
        return np.asarray(self.shapes[:, 0] * np.cos(angle) + downward * np.sin(angle))

    def chest(self, place: Floats, v1_share: Floats, lower: Floats) -> Floats:
        """From V1 (`place` 0) to V6 (5), less a share of V1, and with a share of the downward lead."""
        weights = np.clip(1 - np.abs(np.clip(place, 0, 5) - np.arange(6)), 0, 1)
        lead = (weights[:, :, None] * self.shapes[:, 2:]).sum(axis=1) - v1_share * self.shapes[:, 2]
        return np.asarray(lead + lower * self.limb(np.array(np.pi / 2)))

    def recorded(
        self, beats: Floats, high_pass: Filter | None, low_pass: Filter | None, causal: bool = True
    ) -> Floats:
        """What the network reads after a device's filters. Each beat is repeated, so that they settle."""
        rr_s, times_s = self.rr_s[:, None], np.arange(-750, 200 if causal else 750) / _BEAT_HZ
        apply = sosfilt if causal else sosfiltfilt
        phase = (times_s / rr_s - _PERIOD[0]) % 1
        ends = _at(beats, TIMES_S, _PERIOD * rr_s)
        signal = _at(beats, TIMES_S, (phase + _PERIOD[0]) * rr_s) - ends[:, :1] - np.diff(ends) * phase
        signal -= signal.mean(axis=1, keepdims=True)
        if high_pass is not None:
            signal = apply(butter(*high_pass, "highpass", fs=_BEAT_HZ, output="sos"), signal)
        if low_pass is not None:
            signal = apply(butter(*low_pass, "lowpass", fs=_BEAT_HZ, output="sos"), signal)
        signal, times_s = signal[:, 650:950], times_s[650:950]
        energy, middle_s = np.gradient(signal, axis=1) ** 2, np.zeros_like(rr_s)
        for _ in range(4):
            weights = energy * np.exp(-np.square(np.square((times_s - middle_s) / 0.07)))
            middle_s = (weights @ times_s / weights.sum(axis=1))[:, None]
        centered = zip(_at(signal, times_s, TIMES_S + middle_s), self.rr_s, strict=True)
        return np.array([rate_corrected(MeanBeat(*each, np.zeros(0), 0, 1, 0)) for each in centered])


def _at(rows: Floats, times_s: Floats, wanted_s: Floats) -> Floats:
    return np.array([np.interp(wanted, times_s, row) for row, wanted in zip(rows, wanted_s, strict=True)])
