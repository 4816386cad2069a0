"""The matcher and signature of the ECG-SIGN project (2025). It lets in far too many strangers.

Choices where the description is silent: signals are brought to 500 Hz; times are in ms; waves are looked for
in fixed windows around R; a beat is an outlier 3 median absolute deviations from the median distance, and
weighs the inverse of its distance; Euclidean similarity is 1 / (1 + distance); a capture is refused when
flat, when over a fifth of it sits at a limit, or when under a tenth of its power survives the filters.
"""

import base64
import hashlib

import numpy as np

from processors.blocks import Floats
from processors.identity import heartbeat
from processors.identity.heartbeat import Refusal
from processors.identity.published import filters, pan_tompkins

THRESHOLD = 0.85

_RATE_HZ = 500
_BEFORE, _AFTER, _POINTS = 125, 200, 300
_MS = np.linspace(-250, 400, _POINTS)
_GROUP_WEIGHTS = (1.5, 1.0, 0.8, 0.7)
_MAX_SATURATED = 0.2
_MIN_POWER_KEPT = 0.1


def features(values: Floats, rate_hz: float) -> Floats | Refusal:
    """The weighted vector of a capture that passes the quality check."""
    if unusable := heartbeat.unusable(values, rate_hz):
        return unusable
    if np.mean((values == np.nanmax(values)) | (values == np.nanmin(values))) > _MAX_SATURATED:
        return heartbeat.SATURATED
    filtered = _filtered(values, rate_hz)
    vector = _vector(filtered)
    mostly_noise = filtered.var() < _MIN_POWER_KEPT * values[np.isfinite(values)].var()
    return heartbeat.NOISY if vector is None or mostly_noise else vector


def similarity(first: Floats, second: Floats) -> float:
    a, b = _z_scored(first), _z_scored(second)
    return float(0.7 * (a @ b) / len(a) + 0.3 / (1 + np.linalg.norm(a - b)))


def signature(values: Floats, rate_hz: float) -> str | None:
    """SHA-256 of the 8-bit vector, in hex. No two captures share it: it is a receipt, never a key."""
    if heartbeat.unusable(values, rate_hz):
        return None
    vector = _vector(_filtered(values, rate_hz))
    if vector is None:
        return None
    levels = np.round(255 * (vector - vector.min()) / np.ptp(vector)).astype(np.uint8)
    return hashlib.sha256(levels.tobytes()).hexdigest()


def as_base64(hex_signature: str) -> str:
    return base64.b64encode(bytes.fromhex(hex_signature)).decode()


def _filtered(values: Floats, rate_hz: float) -> Floats:
    gains = filters.high_pass(0.5, 2), filters.low_pass(45, 4), filters.notch(60, 30)
    return filters.filtered(values, rate_hz, *gains, to_hz=_RATE_HZ)


def _z_scored(values: Floats) -> Floats:
    centered = values - values.mean(axis=-1, keepdims=True)
    return np.asarray(centered / (centered.std(axis=-1, keepdims=True) + 1e-30))


def _vector(filtered: Floats) -> Floats | None:
    peaks = pan_tompkins.r_peaks(filtered, _RATE_HZ)
    rr_ms = 1000 * pan_tompkins.intervals_s(peaks, _RATE_HZ)
    beats = pan_tompkins.windows(filtered, peaks, _BEFORE, _AFTER)
    if len(beats) < 3 or len(rr_ms) < 2:
        return None
    times_ms = np.arange(-_BEFORE, _AFTER) * 1000 / _RATE_HZ
    template = _template(_z_scored(np.array([np.interp(_MS, times_ms, beat) for beat in beats])))
    groups = _morphology(template), _variability(rr_ms), _spectrum(template), _statistics(template)
    return np.concatenate(
        [weight * np.array(group) for weight, group in zip(_GROUP_WEIGHTS, groups, strict=True)]
    )


def _template(beats: Floats) -> Floats:
    distances = np.linalg.norm(beats - np.median(beats, axis=0), axis=1)
    excess = distances - np.median(distances)
    kept = excess <= 3 * 1.4826 * np.median(np.abs(excess))
    return np.asarray(np.average(beats[kept], axis=0, weights=1 / (distances[kept] + 1e-6)))


def _morphology(template: Floats) -> list[float]:
    def peak(start_ms: float, stop_ms: float, sign: int) -> int:
        return int(np.argmax(np.where((start_ms <= _MS) & (stop_ms >= _MS), sign * template, -np.inf)))

    def area(start: int, stop: int) -> float:
        return float(np.trapezoid(np.abs(template[start:stop]), _MS[start:stop]))

    p, q, r, s, t = (
        peak(-230, -90, 1),
        peak(-70, -12, -1),
        peak(-8, 8, 1),
        peak(12, 80, -1),
        peak(120, 390, 1),
    )
    intervals = [_MS[stop] - _MS[start] for start, stop in ((p, r), (q, s), (q, t), (s, t))]
    slopes = [
        (template[stop] - template[start]) / (_MS[stop] - _MS[start]) for start, stop in ((q, r), (r, s))
    ]
    return [*template[[p, q, r, s, t]], *intervals, area(0, q), area(q, s), area(s, _POINTS), *slopes]


def _variability(rr_ms: Floats) -> list[float]:
    steps = np.abs(np.diff(rr_ms))
    over = [100 * float(np.mean(steps > limit_ms)) for limit_ms in (50, 20)]
    return [rr_ms.mean(), rr_ms.std(), np.sqrt(np.mean(steps**2)), *over, 100 * rr_ms.std() / rr_ms.mean()]


def _spectrum(template: Floats) -> list[float]:
    magnitude = np.abs(np.fft.rfft(template))
    hz = np.fft.rfftfreq(_POINTS, (_MS[1] - _MS[0]) / 1000)
    power = magnitude**2 / np.sum(magnitude**2)
    shares = [power[(hz >= low) & (hz < high)].sum() for low, high in ((0, 5), (5, 15), (15, 40))]
    centroid = power @ hz
    spread = np.sqrt(power @ (hz - centroid) ** 2)
    return [*shares, centroid, spread, hz[power.argmax()], *np.sort(magnitude)[:-6:-1]]


def _statistics(template: Floats) -> list[float]:
    z = _z_scored(template)
    shares = np.histogram(template, 20)[0] / _POINTS
    shares = shares[shares > 0]
    moments = np.array([template.mean(), template.std(), np.mean(z**3), np.mean(z**4) - 3])
    energy = float(template @ template)
    crossings = float(np.count_nonzero(np.diff(np.signbit(template))))
    entropy = float(-shares @ np.log2(shares))
    return [*moments, template.max(), template.min(), energy, np.sqrt(energy / _POINTS), crossings, entropy]
