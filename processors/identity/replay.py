"""Recognizes a recording that was used before, without keeping any of its signal.

A fingerprint holds six bytes for each interval between beats: its length, and 32 signs of what is left
between the two beats once the typical beat is taken away. That rest is noise, which no heart repeats, so a
steady or paced heart is not taken for a replay. The signs are read at fractions of the interval, and lengths
are compared as ratios, so gain, offset, polarity, speed and starting point do not matter.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from processors.blocks import Floats
from processors.identity.cleaning import RATE_HZ

_VERSION = b"\x01"
_INTERVAL = np.dtype([("rr", "<u2"), ("signs", "<u4")])
_TICK_S = 1e-4
_BITS = 32
_PHASES = np.linspace(0.14, 0.88, _BITS)
_T_WAVE_ENDS = 0.6  # earlier phases move with the beat before, later ones with the beat after
_QRS_S, _DETAIL_S = 0.055, 0.015
_TONE_OVER_FLOOR, _FLOOR_HZ = 3.0, 2.0
_BREAK = bytes(_INTERVAL.itemsize)

_FLIPPED = np.array([0.42, 0.34, 0.25, 0.12, 0.05])  # shares of the signs that a replay's own noise may turn
_TIMING_ERROR = 0.002  # of the log ratio of successive intervals, between two passes over one recording
EVIDENCE = 22.0  # log likelihood ratio; set by `python -m benchmarks.identity.replay`
_DOUBT = 1.0  # above the logarithm of the number of places where a run could start
_LISTEN_S = ((0.027, 11.0), (0.05, 15.0))  # above this noise in a mean of 1 s, a capture needs this long


def fingerprint(signal: Floats, beats_s: Floats) -> bytes:
    """The fingerprint of a cleaned signal with at least three beats."""
    detail = _between_beats(signal, beats_s)
    rr_s = np.diff(beats_s)
    early = _PHASES < _T_WAVE_ENDS
    anchors_s = np.where(early, beats_s[:-1, None], beats_s[1:, None])
    offsets_s = np.where(early, _PHASES, _PHASES - 1) * rr_s[:, None]
    # around[k, i] is what beat k shows at the offsets of interval i.
    around = np.interp((anchors_s[:, None] + offsets_s) * RATE_HZ, np.arange(len(detail)), detail)
    trim = len(rr_s) // 5
    typical = np.sort(around, axis=0)[trim : len(rr_s) - trim].mean(axis=0)
    rest = np.einsum("iij->ij", around) - typical
    intervals = np.zeros(len(rr_s), _INTERVAL)
    intervals["rr"] = np.clip(np.round(rr_s / _TICK_S), 1, 0xFFFF)
    intervals["signs"] = np.packbits(rest > 0, axis=1).view("<u4")[:, 0]
    return _VERSION + intervals.tobytes()


def is_replay(fingerprint: bytes, earlier: Iterable[bytes]) -> bool:
    """Whether a run of a few beats in `fingerprint` also occurs in one of the `earlier` ones."""
    return evidence(fingerprint, earlier) > EVIDENCE


def is_doubtful(fingerprint: bytes, earlier: Iterable[bytes], noise: float = 0, seconds: float = 0) -> bool:
    """Whether a capture should listen on: it is more like an earlier one than chance makes it, or so far too
    short for its `noise`, which is that of its mean beat and would hide a replay.
    """
    earlier = list(earlier)
    if earlier and any(seconds < needed_s and noise * seconds**0.5 > level for level, needed_s in _LISTEN_S):
        return True
    chances = len(_intervals([fingerprint])) * len(_intervals(earlier))
    return evidence(fingerprint, earlier) > min(EVIDENCE, math.log(1 + chances) + _DOUBT)


def evidence(fingerprint: bytes, earlier: Iterable[bytes]) -> float:
    """The log likelihood ratio, replay over fresh, of the best matching run of intervals."""
    new, old = _intervals([fingerprint]), _intervals(earlier)
    if len(new) < 3 or len(old) == 0:
        return 0.0
    new_steps, old_steps = _steps(new), _steps(old)
    spread = max(1.25 * float(np.median(np.abs(new_steps[1:]))), _TIMING_ERROR)
    breaks = old["rr"] == 0
    old_rr, old_signs = old["rr"].astype(np.float32), old["signs"].copy()
    runs = np.zeros((2, len(old) + 1), np.float32)  # the same way up, and upside down
    best = 0.0
    for interval, step in zip(new, new_steps, strict=True):
        table = _sign_evidence(interval["rr"] * _TICK_S)
        differing = np.bitwise_count(old_signs ^ interval["signs"])
        gained = np.stack([table[differing], table[::-1][differing]]) + _timing_evidence(
            old_steps, step, spread
        )
        other_speed = np.abs(old_rr - interval["rr"]) > 0.12 * interval["rr"]
        runs[:, 1:] = np.where(breaks, 0, np.maximum(runs[:, :-1] + np.where(other_speed, -4, gained), 0))
        best = max(best, float(runs.max()))
    return best


def _between_beats(signal: Floats, beats_s: Floats) -> Floats:
    """The fine detail outside the QRS, less any steady tone: interference does repeat itself."""
    from scipy.ndimage import gaussian_filter1d

    outside = np.abs(np.arange(len(signal))[:, None] / RATE_HZ - beats_s).min(axis=1) > _QRS_S
    gate = gaussian_filter1d(outside.astype(np.float64), 0.004 * RATE_HZ)
    level = gaussian_filter1d(signal * gate, _DETAIL_S * RATE_HZ) / (
        gaussian_filter1d(gate, _DETAIL_S * RATE_HZ) + 1e-6
    )
    spectrum = np.fft.rfft((signal - level) * gate)
    magnitude = np.abs(spectrum) + 1e-30
    floor = np.exp(gaussian_filter1d(np.log(magnitude), _FLOOR_HZ * len(signal) / RATE_HZ))
    return np.fft.irfft(spectrum * np.minimum(1, (_TONE_OVER_FLOOR * floor / magnitude) ** 2), len(signal))


def _intervals(fingerprints: Iterable[bytes]) -> NDArray[np.void]:
    """All intervals in a row, with an empty one between fingerprints. Unknown formats are left out."""
    bodies = (each[1:] for each in fingerprints if each[:1] == _VERSION and len(each) % len(_BREAK) == 1)
    return np.frombuffer(_BREAK.join(bodies), _INTERVAL)


def _steps(intervals: NDArray[np.void]) -> NDArray[np.float32]:
    """The log ratio of each interval to the one before; NaN where there is none."""
    rr = np.where(intervals["rr"] > 0, intervals["rr"], np.nan)
    return np.diff(np.log(rr), prepend=np.nan).astype(np.float32)


def _sign_evidence(rr_s: float) -> NDArray[np.float32]:
    """By the number of signs that differ. In a short interval neighbors are alike, and count for less."""
    differing = np.arange(_BITS + 1)[:, None]
    logs = differing * np.log(2 * _FLIPPED) + (_BITS - differing) * np.log(2 - 2 * _FLIPPED)
    independent = min(0.8, rr_s)
    return np.asarray(np.log(np.exp(independent * logs).mean(axis=1)), np.float32)


def _timing_evidence(old_steps: NDArray[np.float32], step: float, spread: float) -> NDArray[np.float32]:
    """An equal step says much about a lively heart, and nothing about one as steady as the timing error."""
    close = 1 / (1 + ((old_steps - step) / _TIMING_ERROR) ** 2)
    return np.asarray(np.nan_to_num(np.log(0.15 + 0.85 * min(spread / _TIMING_ERROR, 25.0) * close)))
