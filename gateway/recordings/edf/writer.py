"""Writes blocks as EDF+. See `conventions` for what the channels and annotations mean."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from gateway.recordings.edf import conventions
from gateway.recordings.edf.conventions import Status
from gateway.recordings.edf.header import EdfHeader, EdfSignal, number_text
from gateway.recordings.edf.storage import RECORD_S, Digits, EdfStorage
from gateway.recordings.new_file import NewFile
from gateway.recordings.recording import UNEVEN, Break
from processors.blocks import Block, Floats, Signal

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_EARLIEST_T = 5e8  # EDF dates begin in 1985; blocks from a file start at 0
_DIGITAL = 32_000  # round, so that the physical range is too
_FINEST_STEP = 0.001
_ROOM = 2  # a new range is this many times what it must hold, which keeps rewrites rare
_FASTER = 1.1  # a rate this far above the channel's makes the channel faster
_ON_SAMPLE = 1e-3
_CARRIED = 3  # samples that the interpolation needs from the block before
_STATUS_KEY = "0 good, 1 missing, 2 bad, 3 lead off, 4 fault"


@dataclass(slots=True)
class _Run:
    """The end of a signal's current unbroken run."""

    shift_s: float  # that put its first sample on the channel's grid
    due: float
    times: Floats
    rows: Floats  # values, then the status
    fault: str = ""


def new_storage(file: NewFile, start_t: float, profile: str) -> EdfStorage:
    """An empty file whose times count from `start_t`."""
    start = datetime.fromtimestamp(math.floor(start_t)) if start_t > _EARLIEST_T else datetime(1985, 1, 1)
    day = f"{start:%d}-{_MONTHS[start.month - 1]}-{start:%Y}" if start_t > _EARLIEST_T else "X"
    recording = f"Startdate {day} X X Pulsegate_{conventions.VERSION} {profile}"
    header = EdfHeader(recording, f"{start:%d.%m.%y}", f"{start:%H.%M.%S}", "EDF+C", 0, 0.0, ())
    return EdfStorage(file, header, math.floor(start_t % 1 * 1e6) / 1e6)


class EdfWriter:
    """EDF has fixed rates and 16 bits: a drifting signal is interpolated, and the range grows as needed."""

    def __init__(self, file: NewFile, start_t: float, profile: str) -> None:
        self._storage = new_storage(file, start_t, profile)
        self._runs: dict[Signal, _Run] = {}
        self._seen: dict[str, tuple[float, float]] = {}  # the range of each channel's good values

    def write(self, block: Block, after: Break) -> None:
        if block.signal in UNEVEN:
            if after:
                self._storage.annotate(block.t, f"{block.signal} starts {after}", extend=True)
            text = f"{block.signal} value {block.values[0]:.10g}{' lead_off' if block.lead_off else ''}"
            self._storage.annotate(block.t, text, extend=True)
            return
        if block.t < 0:
            block = block.part(math.ceil(-block.t * block.rate_hz - 0.4))
        if not len(block.values):
            return
        values = block.values.reshape(len(block.values), -1)
        status = np.where(np.isnan(values).any(axis=1), Status.BAD, Status.GOOD)
        if block.lead_off or block.fault:
            status[:] = Status.LEAD_OFF if block.lead_off else Status.FAULT
        first = self._make_room(block, values[status == Status.GOOD])
        channels = self._storage.header.signals[first : first + values.shape[1]]
        rate_hz = channels[0].samples / RECORD_S
        run = self._run(block, after, rate_hz)
        carried = len(run.times)
        times = np.concatenate([run.times, block.t + run.shift_s + np.arange(len(values)) / block.rate_hz])
        rows = np.vstack([run.rows, np.column_stack([values, status])])
        times = np.maximum.accumulate(times)
        # The end of the block before is written again, now that the samples after it are known.
        start = math.ceil(times[max(0, carried - 2)] * rate_hz - _ON_SAMPLE)
        stop = max(start + 1, round((block.end + run.shift_s) * rate_hz))
        even = _interpolate(rows, np.interp(np.arange(start, stop) / rate_hz, times, np.arange(len(times))))
        for at, channel in enumerate(channels):
            self._storage.put(first + at, start, _digits(even[:, at], channel))
        self._storage.put(first + len(channels), start, even[:, -1].astype(np.int16))
        run.due, run.times, run.rows = block.end, times[-_CARRIED:], rows[-_CARRIED:]

    def note(self, t: float, kind: str, value: float | None, text: str) -> None:
        self._storage.annotate(t, f"{kind} {text}".strip())

    def finish(self) -> None:
        self._storage.finish()

    def _run(self, block: Block, after: Break, rate_hz: float) -> _Run:
        run = self._runs.get(block.signal)
        if run is None or after or not block.starts_at(run.due):
            columns = len(conventions.LABELS[block.signal]) + 1
            shift_s = math.floor(block.t * rate_hz + conventions.ROUNDING) / rate_hz - block.t
            run = _Run(shift_s, block.t, np.empty(0), np.empty((0, columns)))
            self._runs[block.signal] = run
            self._storage.annotate(block.t, f"{block.signal} starts {after}".strip(), extend=True)
        if block.fault and block.fault != run.fault:
            self._storage.annotate(block.t + run.shift_s, f"{block.signal} fault {block.fault}", extend=True)
        run.fault = block.fault
        return run

    def _make_room(self, block: Block, good: Floats) -> int:
        """The place of the signal's first channel, after adding, widening or speeding up its channels."""
        signals = list(self._storage.header.signals[:-1])
        labels = conventions.LABELS[block.signal]
        first = next((at for at, signal in enumerate(signals) if signal.label == labels[0]), len(signals))
        samples = max(1, round(block.rate_hz * RECORD_S))
        if first == len(signals):
            reach = _DIGITAL * _FINEST_STEP
            signals += [
                EdfSignal(label, "", block.unit, -reach, reach, -_DIGITAL, _DIGITAL, "", samples)
                for label in labels
            ]
            top = int(max(Status))
            signals.append(
                EdfSignal(
                    conventions.status_label(block.signal),
                    _STATUS_KEY,
                    "",
                    0.0,
                    float(top),
                    0,
                    top,
                    "",
                    samples,
                )
            )
        if len(good):
            if samples > _FASTER * signals[first].samples:
                for at in range(first, first + len(labels) + 1):
                    signals[at] = replace(signals[at], samples=samples)
            for at, column in enumerate(good.T, first):
                signals[at] = self._holding(signals[at], column)
        if tuple(signals) != self._storage.header.signals[:-1]:
            self._storage.relayout(signals, _convert)
        return first

    def _holding(self, channel: EdfSignal, values: Floats) -> EdfSignal:
        """`channel`, with a range that holds `values` and all before them."""
        low, high = self._seen.get(channel.label, (math.inf, -math.inf))
        low, high = self._seen[channel.label] = min(low, float(values.min())), max(high, float(values.max()))
        if channel.physical_min <= low and high <= channel.physical_max:
            return channel
        # Steps of 1, 2 or 5 times a power of ten keep whole counts whole for as long as they fit.
        steps = (factor * 10.0**power for power in range(-3, 40) for factor in (1, 2, 5))
        for step in steps:
            middle = round((low + high) / 2 / step / 1000) * 1000 * step
            ends = [middle - _DIGITAL * step, middle + _DIGITAL * step]
            written = [float(number_text(end)) for end in ends]
            exact = all(abs(a - b) < 1e-6 * step for a, b in zip(ends, written, strict=True))
            if exact and step * _DIGITAL >= _ROOM * (high - low) / 2:
                return replace(channel, physical_min=written[0], physical_max=written[1])
        return channel


def _interpolate(rows: Floats, places: Floats) -> Floats:
    """Rows at fractional `places`: a Catmull-Rom spline, or the row itself on a sample or near a bad one."""
    held = np.floor(places + _ON_SAMPLE).astype(int)
    below = np.floor(places).astype(int)
    a, b, c, d = (rows[np.clip(below + step, 0, len(rows) - 1)] for step in (-1, 0, 1, 2))
    x = (places - below)[:, None]
    curve = b + 0.5 * x * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a)))
    all_good = a[:, -1] + b[:, -1] + c[:, -1] + d[:, -1] == Status.GOOD
    between = all_good & (np.abs(places - held) > _ON_SAMPLE)
    return np.asarray(np.where(between[:, None], curve, rows[held]))


def _digits(values: Floats, channel: EdfSignal) -> Digits:
    scaled = np.nan_to_num((values - channel.zero) / channel.step)
    return np.clip(np.rint(scaled), channel.digital_min, channel.digital_max).astype(np.int16)


def _convert(old: EdfSignal, new: EdfSignal, records: Digits) -> Digits:
    nearest = np.arange(new.samples) * old.samples // new.samples
    return _digits(records[:, nearest] * old.step + old.zero, new)
