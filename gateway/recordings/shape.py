"""Finds the ECG or PPG by its shape, where no name says which signal is one."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gateway.recordings import names
from gateway.recordings.errors import RecordingError
from gateway.recordings.recording import SLOWEST_PULSE_HZ, Notes, Wanted
from processors.blocks import Block, Floats, Signal
from processors.events import HeartRate
from processors.pipeline import Pipeline
from processors.profiles import PROFILES
from processors.signal_kind import signal_kind

_STRETCH_S = 60.0
_MOST_STRETCHES = 10  # sensors are often put on after the recording has begun
_MOST_STRETCH_VALUES = 1 << 23
_SHORTEST_S = 6.0
_SLOWEST_ECG_HZ, _FASTEST_JUDGED_HZ = 49.0, 2000.0
_AS_GOOD = 0.8  # the first lead is taken unless it scores below this share of the best
_SPIKINESS = 5.0  # a QRS is steeper than this many times the usual slope; noise and hum are not
_AXIS = re.compile(r"(?:^| )([xyz])(?: |$)")
_GRAVITY = (1.0, names.STANDARD_GRAVITY)
_RUNNING = 0.8  # g of swing. An ECG, a pulse and a breath may add up to 1 by chance, but swing less
_KINDS: tuple[Signal, ...] = ("ecg", "ppg")
_AS = {"ecg": "an ECG", "ppg": "a PPG"}


@dataclass(frozen=True, slots=True)
class Candidates:
    """Signals by their place among `labels`. `only` is the one that the file or the user must have meant."""

    noun: str
    labels: Sequence[str]
    rates_hz: Mapping[int, float]
    stretches: Iterable[Mapping[int, Floats]]
    only: int | None = None
    file_name: str = ""


def stretches(pieces: Iterable[Floats], rate_hz: float) -> Iterator[Floats]:
    """The first minutes of some columns, one by one."""

    def joined() -> Iterator[Floats]:
        held: list[Floats] = []
        rows = 0
        for piece in pieces:
            held.append(piece)
            rows += len(piece)
            size = max(1, min(round(_STRETCH_S * rate_hz), _MOST_STRETCH_VALUES // piece.shape[1]))
            while rows >= size:
                values = np.concatenate(held) if len(held) > 1 else held[0]
                held, rows = [values[size:]], rows - size
                yield values[:size]
        if rows:
            yield np.concatenate(held)

    return islice(joined(), _MOST_STRETCHES)


def choose(found: Candidates, wanted: Wanted, notes: Notes) -> tuple[int, Signal]:
    """An ECG comes before a PPG. Raises `RecordingError` rather than let another signal pass for a heart."""
    if wanted.signal and found.only is not None:
        return found.only, wanted.signal
    kinds = (wanted.signal,) if wanted.signal else _KINDS
    seen: list[Mapping[int, Floats]] = []
    for stretch in found.stretches if found.rates_hz else ():
        verdicts = {
            at: signal_kind(*_slowed(values, found.rates_hz[at]))
            for at, values in stretch.items()
            if found.rates_hz[at] >= SLOWEST_PULSE_HZ
        }
        pulses = {at for at, verdict in verdicts.items() if verdict.kind == "ppg"}
        for at in _motion(found, stretch, pulses) if wanted.column is None else ():
            verdicts.pop(at, None)
        for kind in kinds:
            if scores := {at: verdict.score for at, verdict in verdicts.items() if verdict.kind == kind}:
                place = next(at for at, score in scores.items() if score >= _AS_GOOD * max(scores.values()))
                return _decided(found, place, kind, notes)
        if not seen and "ecg" in kinds and (spiky := _short_with_spikes(found, stretch)) is not None:
            return _decided(found, spiky, "ecg", notes)
        seen.append({at: values for at, values in stretch.items() if at == found.only})
    if found.only is not None:
        return found.only, _without_a_heart(found, found.only, seen, wanted, notes)
    what = " or ".join(_AS[kind] for kind in kinds)
    raise RecordingError(
        f"no {found.noun} is named as {what}, or looks like one. "
        f"Choose with --column: {names.list_columns(found.labels)}"
    )


def _motion(found: Candidates, stretch: Mapping[int, Floats], pulses: set[int]) -> set[int]:
    """The axes of an accelerometer. A runner's steps look like `pulses` on some, and an ECG on others."""
    moved = set(pulses) if names.role_of(found.file_name) == "acc" else set()
    axes: set[int] = set()
    for first in stretch:
        three = range(first, first + 3)
        if not axes.isdisjoint(three) or not all(at in stretch for at in three):
            continue
        letters = [letter for at in three for letter in _AXIS.findall(names.fold(found.labels[at]))]
        shaking = math.inf if letters == ["x", "y", "z"] else _shaking([stretch[at] for at in three])
        if shaking > 0.1:  # which the levels of three lights are not
            axes.update(three)
            steps = pulses.intersection(three)
            moved.update(three if steps and shaking > _RUNNING else steps)
    return moved


def _shaking(axes: Sequence[Floats]) -> float:
    """The swing as a share of gravity, or 0 unless the mean is gravity in g or m/s2."""
    known = [axis[np.isfinite(axis)] for axis in axes]
    if not all(map(len, known)):
        return 0.0
    level, swing = (math.hypot(*map(measure, known)) for measure in (np.mean, np.std))
    return swing / level if any(0.7 < level / gravity < 1.5 for gravity in _GRAVITY) else 0.0


def _decided(found: Candidates, place: int, kind: Signal, notes: Notes) -> tuple[int, Signal]:
    if len(found.labels) == 1:
        notes.decisions.append(
            f"the signal looks like {_AS[kind]}, and is read as one; --signal overrides that"
        )
    else:
        notes.decisions.append(
            f"{found.noun} {names.list_columns(found.labels, [place])} looks like {_AS[kind]}, "
            "and is read as one; --column and --signal override that"
        )
    return place, kind


def _without_a_heart(
    found: Candidates, place: int, seen: Sequence[Mapping[int, Floats]], wanted: Wanted, notes: Notes
) -> Signal:
    """A flat line or hum is worth reading, for the advice. A heart rate from anything else would be wrong."""
    rate_hz, file_name = found.rates_hz[place], found.file_name.lower()
    named = [kind for kind in _KINDS if kind in file_name.replace("bvp", "ppg").replace("pleth", "ppg")]
    kind: Signal = named[0] if named else "ppg" if SLOWEST_PULSE_HZ <= rate_hz < _SLOWEST_ECG_HZ else "ecg"
    values = np.concatenate([np.empty(0), *(stretch[place] for stretch in seen if place in stretch)])
    if len(values) < _SHORTEST_S * rate_hz or rate_hz < SLOWEST_PULSE_HZ:
        notes.decisions.append(f"there is too little to tell what the signal is; it is read as {_AS[kind]}")
        return kind
    if wanted.column is None and names.role_of(found.file_name) == "acc":
        raise RecordingError("the file is named as acceleration. If it holds a pulse, say --signal ppg")
    problem = "the signal looks like neither an ECG nor a PPG"
    if not named and wanted.column is None and _gives_a_rate(kind, *_slowed(values, rate_hz)):
        raise RecordingError(
            f"{problem} at {rate_hz:.4g} Hz, and no name says what it is. If it is one, say --signal ecg or "
            f"--signal ppg. The {found.noun}s are {names.list_columns(found.labels)}"
        )
    notes.warnings["kind"] = f"{problem}; it is read as {_AS[kind]}, and --signal overrides that"
    return kind


def _gives_a_rate(kind: Signal, values: Floats, rate_hz: float) -> bool:
    if kind == "ecg" and rate_hz < _SLOWEST_ECG_HZ + 1:
        return False
    pipeline = Pipeline(PROFILES["generic"])
    events = pipeline.feed(Block("", kind, 0, 0.0, max(10.0, rate_hz), "counts", values)) + pipeline.finish()
    return any(isinstance(event, HeartRate) and event.bpm for event in events)


def _slowed(values: Floats, rate_hz: float) -> tuple[Floats, float]:
    count = math.ceil(rate_hz / _FASTEST_JUDGED_HZ)
    return values[: len(values) // count * count].reshape(-1, count).mean(axis=1), rate_hz / count


def _short_with_spikes(found: Candidates, stretch: Mapping[int, Floats]) -> int | None:
    """A few seconds are too few to judge a rhythm by, but they show a QRS complex."""
    for at, values in stretch.items():
        rate_hz = found.rates_hz[at]
        lag = max(1, round(0.02 * rate_hz))  # also cancels most mains hum
        known = values[~np.isnan(values)]
        if rate_hz >= _SLOWEST_ECG_HZ and lag < len(known) and len(values) < _SHORTEST_S * rate_hz:
            slopes = np.abs(known[lag:] - known[:-lag])
            if slopes.max() > _SPIKINESS * slopes.mean():
                return at
    return None
