"""The samples of one capture, and what is measured from them."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from gateway.common.line import Point
from mobile_bridge.ecg_sign.names import Name
from mobile_bridge.ecg_sign.rate import Rate, settle
from processors.blocks import Floats
from processors.ecg import offline
from processors.identity.cleaning import bridged
from processors.identity.matcher import Features, Level, Refusal, extract
from processors.identity.published import ecg_sign as published

Mode = Literal["idle", "register", "login"]

SAMPLES = 3000
ENOUGH_SAMPLES = 2700  # the app's first samples can overtake their command, and are then not counted
_GLITCH = 10  # times the signal's range: two numbers that ran together on the serial line


@dataclass(slots=True)
class SampleBuffer:
    mode: Mode = "idle"
    name: Name | None = None
    refused: bool = False  # the app does not wait for an answer, so its samples come all the same
    samples: list[int] = field(default_factory=list)
    arrivals: list[Point] = field(default_factory=list)

    def add(self, sample: int, arrival_s: float) -> None:
        self.samples.append(sample)
        if self.arrivals and self.arrivals[-1][1] == arrival_s:
            self.arrivals.pop()
        self.arrivals.append((len(self.samples), arrival_s))


@dataclass(frozen=True, slots=True, eq=False)
class Measurement:
    ecg: Floats
    rate: Rate
    features: Features

    def level(self, wanted: Level) -> Level:
        """A wrong rate lets in more strangers, so a doubtful one must match more closely."""
        return "strict" if self.rate.doubtful else wanted


def measure(capture: SampleBuffer) -> Measurement | Refusal:
    ecg = np.array(capture.samples, np.float64)
    low, middle, high = np.percentile(ecg, [1, 50, 99])
    ecg[np.abs(ecg - middle) > _GLITCH * max(high - low, 1)] = np.nan
    rate = settle(ecg, capture.arrivals)
    features = extract(ecg, rate.hz)
    return features if isinstance(features, Refusal) else Measurement(ecg, rate, features)


def describe(measurement: Measurement) -> dict[str, Any]:
    """The published method's view of a capture that belongs to no registration or login."""
    ecg, rate_hz = bridged(measurement.ecg), measurement.rate.hz
    events = offline.run(ecg, rate_hz)
    beats_s = offline.beat_times(events)
    vector = published.features(ecg, rate_hz)
    features = [] if isinstance(vector, Refusal) else vector.tolist()
    signature = published.signature(ecg, rate_hz) or ""
    return {
        "quality_score": round(100 * offline.verdict(events, len(ecg) / rate_hz).score),
        "feature_vector": features,
        "signature_hash": signature,
        "signature": published.as_base64(signature),
        "summary": {
            "heart_rate": round(60 / float(np.median(np.diff(beats_s))), 1),
            "num_beats": len(beats_s),
            "feature_count": len(features),
        },
    }
