"""The stream processors as a library, with no gateway."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from processors import events
from processors.blocks import Block, Floats, Signal
from processors.pipeline import Pipeline
from processors.profiles import parse_profile
from pulsegate.events import Event

_SIGNALS = ("ecg", "ppg", "resp", "rgb", "rr")
_THREE_NUMBERS = {"rgb": "red, green and blue", "acc": "x, y and z"}
_UNITS = {"acc": "g", "rr": "ms"}
_BLOCK_SAMPLES = 1 << 16  # at a time, so that a long array needs no more memory than a short one
_APART_S = 2.0  # how far the acceleration may run ahead of its PPG, or behind it
_LEAST_RR_MS = 10.0  # a smaller number is in seconds


class Processor:
    """Turns one signal into events. They are the same however the samples are cut into calls.

    `t` counts seconds from the first sample, and `device` is the signal's name. Values may be in any unit,
    and NaN marks a bad sample. `rr` is beat intervals in ms, and has no `rate_hz`. `profile` describes a PPG
    sensor: a name, or what `pulsegate calibrate` wrote. `acc_rate_hz` is the rate of the acceleration beside
    a PPG, if it is not `rate_hz`. Whatever cannot be processed raises `ValueError`.
    """

    def __init__(
        self,
        signal: Literal["ecg", "ppg", "resp", "rgb", "rr"],
        rate_hz: float | None = None,
        profile: str | Mapping[str, Any] | None = None,
        *,
        acc_rate_hz: float | None = None,
    ) -> None:
        if signal not in _SIGNALS:
            raise ValueError(f"The signal is one of {', '.join(_SIGNALS)}, not {signal!r:.40}.")
        self._signal: Signal = signal
        own_hz = _checked_rate(1.0 if signal == "rr" else rate_hz)
        self._rates_hz = {
            signal: own_hz,
            "acc": own_hz if acc_rate_hz is None else _checked_rate(acc_rate_hz),
        }
        # Acceleration comes in the same call as its PPG or not at all, so a PPG need not wait for it.
        self._pipeline = Pipeline(replace(parse_profile(profile or "generic"), expects=()))
        self._blocks: Counter[Signal] = Counter()
        self._samples: Counter[Signal] = Counter()
        self._beat_t = 0.0
        self._finished = False
        if signal != "rr":
            self._take(signal, _checked(signal, []))  # refuses a rate at which it cannot be processed

    def feed(self, values: ArrayLike, acc: ArrayLike | None = None) -> list[Event]:
        """Take the next samples, and give the events that they complete.

        `acc` is the acceleration in g over the same time as these samples of a PPG.
        """
        if self._finished:
            raise ValueError("This processor has finished. Make a new one for another recording.")
        samples = _checked(self._signal, values)
        if acc is not None and self._signal != "ppg":
            raise ValueError(f"Acceleration goes only with a PPG, not with {self._signal}.")
        if self._signal == "rr":
            return self._as_dicts(self._take_intervals(samples.astype(np.float64)))
        signals: dict[Signal, NDArray[Any]] = {self._signal: samples}
        if acc is not None:
            signals = {"acc": _checked("acc", acc), **signals}
            acc_s, ppg_s = ((self._samples[s] + len(new)) / self._rates_hz[s] for s, new in signals.items())
            if abs(acc_s - ppg_s) > _APART_S:
                raise ValueError(
                    f"That makes {acc_s:.1f} s of acceleration for {ppg_s:.1f} s of PPG. Give it in every "
                    "call, and set `acc_rate_hz` if its rate is another."
                )
        found: list[events.Event] = []
        pieces = 1 + len(samples) // _BLOCK_SAMPLES
        for piece in range(pieces):
            for signal, new in signals.items():
                if len(part := new[piece * len(new) // pieces : (piece + 1) * len(new) // pieces]):
                    found += self._take(signal, part)
        return self._as_dicts(found)

    def finish(self) -> list[Event]:
        """The signal has ended: give the events that were held back."""
        found = [] if self._finished else self._pipeline.finish()
        self._finished = True
        return self._as_dicts(found)

    def _take_intervals(self, rr_ms: Floats) -> list[events.Event]:
        known = np.isfinite(rr_ms) & (rr_ms > 0)
        if known.any() and rr_ms[known].max() < _LEAST_RR_MS and not self._beat_t:
            raise ValueError("Beat intervals are in milliseconds, such as 800. These look like seconds.")
        found = []
        for step_ms, value in zip(np.where(known, rr_ms, 0).tolist(), rr_ms[:, None], strict=True):
            self._beat_t += step_ms / 1000
            found += self._take("rr", value)
        return found

    def _take(self, signal: Signal, samples: NDArray[Any]) -> list[events.Event]:
        values, rate_hz = np.array(samples, np.float64), self._rates_hz[signal]
        values[np.isinf(values)] = np.nan
        t = self._beat_t if signal == "rr" else self._samples[signal] / rate_hz
        block = Block(
            self._signal, signal, self._blocks[signal], t, rate_hz, _UNITS.get(signal, "counts"), values
        )
        self._blocks[signal] += 1
        self._samples[signal] += len(values)
        return self._pipeline.feed(block)

    def _as_dicts(self, found: Iterable[events.Event]) -> list[Event]:
        return [cast(Event, event.as_dict(self._signal)) for event in found]


def _checked_rate(rate_hz: float | None) -> float:
    if rate_hz is None or not 0 < rate_hz < np.inf:
        raise ValueError(f"The rate is a positive number of samples a second, not {rate_hz}.")
    return float(rate_hz)


def _checked(signal: Signal, values: ArrayLike) -> NDArray[Any]:
    samples, shape = np.atleast_1d(values), (3,) if signal in _THREE_NUMBERS else ()
    if not len(samples):
        return np.empty((0, *shape))
    if samples.shape[1:] != shape or samples.dtype.kind not in "iufO":
        each = _THREE_NUMBERS.get(signal, "one number")
        raise ValueError(f"Each sample is {each}; these have shape {samples.shape} and type {samples.dtype}.")
    return samples
