"""Simulated watches, and the PPG chain's events for them."""

import numpy as np

from datasets.ppg import Record
from gateway.sensors.simulation.ppg import PpgGenerator
from processors.pipeline import Pipeline
from processors.profiles import parse_profile


def watch(*spans, rate_hz=25.0, bpm=70, seed=1):
    """A record with `ppg` and `acc` that goes through (placement, seconds) spans."""
    generator = PpgGenerator(seed, rate_hz=rate_hz, bpm=bpm, seed=seed)
    parts = []
    for generator.placement, seconds in spans:
        parts.append(generator.read(round(seconds * rate_hz)))
    ppg, acc = (np.concatenate(signal) for signal in zip(*parts, strict=True))
    return Record("watch", 0, {"ppg": (rate_hz, ppg), "acc": (rate_hz, acc)})


def ppg_record(values, rate_hz=25.0):
    return Record("watch", 0, {"ppg": (rate_hz, values)})


def events_of(source, profile="generic", wear_method=None):
    """`source` is a record or blocks."""
    pipeline = Pipeline(parse_profile(profile, wear_method))
    blocks = source.blocks() if isinstance(source, Record) else source
    return [event for block in blocks for event in pipeline.feed(block)] + pipeline.finish()


def only(kind, events, after=-np.inf, until=np.inf):
    return [event for event in events if isinstance(event, kind) and after < event.t <= until]
