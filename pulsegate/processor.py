"""The stream processors as a library, with no gateway."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from processors import events
from processors.blocks import Block
from processors.pipeline import Pipeline
from processors.profiles import parse_profile
from pulsegate.events import Event

_SHAPES = {"ecg": (), "ppg": (), "resp": (), "rgb": (3,)}  # of one sample
_BLOCK_SAMPLES = 1 << 16  # at a time, so that a long array needs no more memory than a short one


class Processor:
    """Turns one evenly sampled signal into events. They are the same however the samples are cut into calls.

    `t` counts seconds from the first sample, and `device` is the signal's name. Values may be in any unit,
    and NaN marks a bad sample. `profile` describes a PPG sensor: a name, or what `pulsegate calibrate` wrote.
    Whatever cannot be processed raises `ValueError`.
    """

    def __init__(
        self,
        signal: Literal["ecg", "ppg", "resp", "rgb"],
        rate_hz: float,
        profile: str | Mapping[str, Any] | None = None,
    ) -> None:
        if signal not in _SHAPES:
            raise ValueError(f"The signal is one of {', '.join(_SHAPES)}, not {signal!r:.40}.")
        if not 0 < rate_hz < np.inf:
            raise ValueError(f"The rate is a positive number of samples a second, not {rate_hz}.")
        # No other signal will come, so a PPG need not wait for acceleration.
        self._pipeline = Pipeline(replace(parse_profile(profile or "generic"), expects=()))
        self._block = Block(signal, signal, 0, 0.0, float(rate_hz), "counts", np.empty((0, *_SHAPES[signal])))
        self._count = 0
        self._finished = False
        self._pipeline.feed(self._block)  # refuses a rate at which this signal cannot be processed

    def feed(self, values: ArrayLike) -> list[Event]:
        """Take the next samples, and give the events that they complete."""
        if self._finished:
            raise ValueError("This processor has finished. Make a new one for another recording.")
        samples, shape = np.atleast_1d(values), _SHAPES[self._block.signal]
        if len(samples) and (samples.shape[1:] != shape or samples.dtype.kind not in "iufO"):
            each = "red, green and blue" if shape else "one number"
            raise ValueError(
                f"Each sample is {each}; these have shape {samples.shape} and type {samples.dtype}."
            )
        found: list[events.Event] = []
        for start in range(0, len(samples), _BLOCK_SAMPLES):
            part = np.array(samples[start : start + _BLOCK_SAMPLES], np.float64)
            part[np.isinf(part)] = np.nan
            last = self._block
            self._block = replace(last, seq=last.seq + 1, t=self._count / last.rate_hz, values=part)
            self._count += len(part)
            found += self._pipeline.feed(self._block)
        return self._as_dicts(found)

    def finish(self) -> list[Event]:
        """The signal has ended: give the events that were held back."""
        found = [] if self._finished else self._pipeline.finish()
        self._finished = True
        return self._as_dicts(found)

    def _as_dicts(self, found: Iterable[events.Event]) -> list[Event]:
        return [cast(Event, event.as_dict(self._block.device)) for event in found]
