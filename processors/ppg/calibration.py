"""Learns a profile from one recording on the wrist and one off it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from processors.blocks import Block, Floats
from processors.ppg.evidence import weigh
from processors.ppg.measures import Measures, measure
from processors.ppg.networks import BOTH
from processors.ppg.vote import swings
from processors.ppg.waveform import band_pass
from processors.ppg.wear import WearJudge
from processors.ppg.windows import CHUNK_S, MIN_GOOD_CHUNK_S, Window, Windows
from processors.profiles import PROFILES, Profile, WearMethod

_MIN_CHUNKS = 2
_MAX_CHUNKS = 100
_LOW_SIGMAS, _HIGH_SIGMAS = 0.2, 25.0  # Kim, Moon, Kim and Yoo
# One minute of one person shows little of the range: others' pulses are weaker, and motion is far larger.
_ROOM_BELOW, _ROOM_ABOVE = 3.0, 6.0
_MAX_BIAS = 2.0
_CLEAR_MARGIN = 3.0


class CalibrationError(ValueError):
    """The recordings cannot teach a profile. The message says why, and what to do."""


@dataclass(frozen=True, slots=True)
class Sample:
    """The whole, undamaged chunks of one recording."""

    chunks: list[Window]


@dataclass(frozen=True, slots=True)
class Check:
    """How the new profile labels the chunks that it learned from."""

    swing: float
    chunks: int
    right: int


@dataclass(frozen=True, slots=True)
class WearCalibration:
    profile: Profile
    worn: Check
    off: Check
    warnings: list[str]


def sample_of(blocks: Iterable[Block]) -> Sample:
    """Reads the PPG among `blocks`, up to 20 minutes of it. Raises `SignalRefusedError`."""
    windows = Windows()
    chunks: list[Window] = []
    for block in (block for block in blocks if block.signal == "ppg"):
        if not windows.continues_with(block):
            windows = Windows()
        chunks += [s.chunk for s in windows.feed(block) if s.chunk and s.chunk.good_s >= MIN_GOOD_CHUNK_S]
        if len(chunks) >= _MAX_CHUNKS:
            break
    return Sample(chunks)


def calibrate(name: str, worn: Sample, off: Sample, wear_method: WearMethod = "pulse") -> WearCalibration:
    for where, sample in (("on", worn), ("off", off)):
        if len(sample.chunks) < _MIN_CHUNKS:
            raise CalibrationError(
                f"The recording {where} the wrist has under {_MIN_CHUNKS * CHUNK_S:.0f} s of unbroken PPG. "
                "Record about a minute."
            )
    on_odds, off_odds = (
        float(np.median([weigh(c, seen, PROFILES["generic"]).log_odds for c, seen in _measured(sample)]))
        for sample in (worn, off)
    )
    if off_odds > _CLEAR_MARGIN:
        raise CalibrationError("The recording off the wrist shows a pulse. Are the two swapped, or the same?")
    if on_odds < max(-_MAX_BIAS / 2, off_odds + 1):
        raise CalibrationError(
            "The recording on the wrist shows no clear pulse. Tighten the strap, keep still and record again."
        )
    on_swings, off_swings = (np.concatenate([swings(chunk.ppg) for chunk in s.chunks]) for s in (worn, off))
    sigma = float(np.median([band_pass(chunk.ppg, 0.5, 8.0).std() for chunk in worn.chunks]))
    low, high = _bounds(sigma, on_swings, off_swings)
    # The evidence is moved only if one side is not already clear, and never past the middle of the two.
    wanted = max(0.0, _CLEAR_MARGIN - on_odds) - max(0.0, _CLEAR_MARGIN + off_odds)
    middle = abs(on_odds + off_odds) / 2
    bias = round(float(np.clip(wanted, -min(middle, _MAX_BIAS), min(middle, _MAX_BIAS))), 2)
    profile = Profile(name, wear_method, low, high, bias)
    on_check, off_check = (
        _check(profile, worn, on_swings, "wear"),
        _check(profile, off, off_swings, "non-wear"),
    )
    warnings = []
    if low <= off_check.swing <= high:
        warnings.append(
            "The signal is about as large off the wrist as on it, so the vote cannot tell them apart. "
            "The pulse method goes by its shape."
        )
    return WearCalibration(profile, on_check, off_check, warnings)


def _measured(sample: Sample) -> list[tuple[Window, Measures]]:
    return [(c, seen) for c, seen in zip(sample.chunks, measure(sample.chunks, BOTH), strict=True) if seen]


def _bounds(sigma: float, on: Floats, off: Floats) -> tuple[float, float]:
    """The paper's thresholds, moved halfway (on a log scale) between the two recordings where that helps."""
    (on_small, on_large), (off_small, off_large) = np.percentile(on, [10, 90]), np.percentile(off, [10, 90])
    low, high = _LOW_SIGMAS * sigma, max(_HIGH_SIGMAS * sigma, _ROOM_ABOVE * on_large)
    if off_large < on_small:
        low = max(low, min(np.sqrt(off_large * on_small), on_small / _ROOM_BELOW))
    elif off_small > on_large:
        high = min(high, max(np.sqrt(off_small * on_large), _ROOM_ABOVE * on_large))
    return float(f"{low:.4g}"), float(f"{high:.4g}")


def _check(profile: Profile, sample: Sample, sizes: Floats, wanted: str) -> Check:
    judge = WearJudge(profile)
    labels = [judge.judge(chunk, seen).state for chunk, seen in _measured(sample)]
    return Check(float(np.median(sizes)), len(labels), sum(label == wanted for label in labels))
