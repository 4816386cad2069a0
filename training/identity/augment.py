"""Makes two sittings of one person from mean beats that all come from a single recording.

Most public sets have no second visits, so everything that changes between days is imitated here:
electrode position, heart rate, exercise, the device's filters and noise. What is drawn once for both sittings
makes a new person instead, which widens a population that is mostly elderly and uses one kind of device.
"""

import numpy as np
import torch
from torch import Tensor

from processors.identity import template
from processors.identity.heartbeat import TIMES_S

_TIMES = torch.tensor(TIMES_S, dtype=torch.float32)
_GRID = torch.tensor(template.GRID_S, dtype=torch.float32)
_STEP_S = float(TIMES_S[1] - TIMES_S[0])
_HZ = torch.fft.rfftfreq(256, _STEP_S)
_EDGE = template.QRS_EDGE_S
_line = np.vander(template.GRID_S, 2)
_DETREND = torch.tensor(np.eye(len(_line)) - _line @ np.linalg.pinv(_line), dtype=torch.float32)
# Gains are drawn at these times and joined by straight lines: P, PR, Q, R, S, ST, and the rise and fall of T.
_KNOTS_S = (-0.15, -0.06, -0.025, 0.0, 0.025, 0.07, 0.18, 0.32)
_KNOTS = torch.tensor(np.array([np.interp(TIMES_S, _KNOTS_S, row) for row in np.eye(8)]), dtype=torch.float32)
_P_QRS_T = torch.tensor([[1.0, 1, 0, 0, 0, 0, 0, 0], [0, 0, 1, 1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 1, 1, 1]])
_EXERCISE_GAINS = torch.tensor([0.3, 0.0, 0.1, -0.15, 0.15, 0.0, 0.3, 0.2])  # taller P and T, deeper S

# Deviations between two sittings. Those of gains, widths and intervals are of their logarithm.
_WAVE_GAIN, _KNOT_GAIN, _OTHER_LEAD = 0.19, 0.085, 0.05
_QRS_WIDTH, _QT, _PR, _RR = 0.02, 0.03, 0.045, 0.12
_NOISE = 0.0045  # the median, as a share of the QRS height
_EXERCISE_SHARE, _OTHER_DEVICE_SHARE = 0.22, 0.2


def normal(count: int, deviation: float | Tensor, columns: int = 1) -> Tensor:
    return torch.randn(count, columns) * deviation


def uniform(count: int, low: float, high: float) -> Tensor:
    return low + (high - low) * torch.rand(count, 1)


def chance(count: int, share: float) -> Tensor:
    return (torch.rand(count, 1) < share).float()


def sample(shapes: Tensor, times_s: Tensor) -> Tensor:
    place = ((times_s - float(TIMES_S[0])) / _STEP_S).clamp(0, len(TIMES_S) - 1.001)
    left = place.long()
    return torch.lerp(shapes.gather(1, left), shapes.gather(1, left + 1), place - left)


def stretch(times_s: Tensor, before: Tensor, qrs: Tensor | float, after: Tensor) -> Tensor:
    inner = times_s.clamp(-_EDGE, _EDGE)
    return inner * qrs + (times_s - inner).clamp(max=0) * before + (times_s - inner).clamp(min=0) * after


def shrinkage(rr_s: Tensor) -> tuple[Tensor, Tensor]:
    faster_bpm = (60 / rr_s).clamp(*template.BPM_RANGE) - template.REFERENCE_BPM
    return 1 - faster_bpm * template.BEFORE_PER_BPM, 1 - faster_bpm * template.AFTER_PER_BPM


def corrected_times(times_s: Tensor, rr_s: Tensor) -> Tensor:
    before, after = shrinkage(rr_s)
    return stretch(times_s, before, 1.0, after)


def height_1(shapes: Tensor) -> Tensor:
    return shapes / (shapes.amax(1, keepdim=True) - shapes.amin(1, keepdim=True) + 1e-6)


def uprightness(shapes: Tensor) -> Tensor:
    """Above zero for a beat whose QRS and T point mostly up."""
    qrs, t_wave = shapes[:, np.abs(TIMES_S) < 0.06], shapes[:, np.abs(TIMES_S - 0.24) < 0.1]
    return qrs.amax(1) + qrs.amin(1) + 2 * t_wave.mean(1)


def isolate(shapes: Tensor, rr_s: Tensor) -> Tensor:
    """Each beat at the reference rate and on a level of zero, with its neighbors faded out."""
    times_s = corrected_times(_TIMES, rr_s)
    shapes = sample(shapes, times_s)
    start_s, end_s = (-0.38 * rr_s).clamp(min=-0.34), (0.66 * rr_s).clamp(max=0.56)
    window = ((times_s - start_s) / 0.05).clamp(0, 1) * ((end_s - times_s) / 0.05).clamp(0, 1)
    window = window * ((_TIMES + 0.39) / 0.05).clamp(0, 1) * ((0.59 - _TIMES) / 0.05).clamp(0, 1)
    rim = window * (1 - window)
    return (shapes - (shapes * rim).sum(1, keepdim=True) / rim.sum(1, keepdim=True)) * window


def _filtered(shapes: Tensor, high_pass_hz: Tensor, low_pass_hz: Tensor) -> Tensor:
    """Through a device's causal high-pass and a low-pass. A negative corner undoes a high-pass."""
    phase = high_pass_hz / _HZ.clamp(min=0.5)
    size = (1 + phase**2) ** (-0.5 * high_pass_hz.sign()) / (1 + (_HZ / low_pass_hz) ** 4).sqrt()
    return torch.fft.irfft(torch.fft.rfft(shapes, 256) * torch.polar(size, phase.atan()))[:, : len(TIMES_S)]


def new_people(first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    """Change both isolated beats of each person in the same way."""
    count = len(first)
    changed = chance(count, 0.7)
    gains = normal(count, 0.25, 3) @ _P_QRS_T + normal(count, 0.2, 8) + 0.15 * _P_QRS_T[2]
    before, qrs, after = (torch.exp(normal(count, size) * changed) for size in (0.1, 0.08, 0.07))
    times_s = stretch(_TIMES, before, qrs, after)
    share = uniform(count, 0, 0.5) * chance(count, 0.4)
    high_pass_hz = uniform(count, -0.7, 0.7) * changed
    low_pass_hz = 200 / (1 + uniform(count, 0, 7) * chance(count, 0.2))

    def change(shapes: Tensor) -> Tensor:
        shapes = sample(torch.lerp(shapes, shapes.roll(1, 0), share), times_s)
        return height_1(_filtered(shapes * torch.exp(gains * changed @ _KNOTS), high_pass_hz, low_pass_hz))

    return change(first), change(second)


def sitting(shapes: Tensor, rest_rr_s: Tensor, noises: Tensor) -> Tensor:
    """What `template.rate_corrected` might give for these isolated beats on another day."""
    count = len(shapes)
    effort = chance(count, _EXERCISE_SHARE) * uniform(count, 0.3, 1)
    rr_s = (rest_rr_s * torch.exp(normal(count, _RR))).clamp(0.4, 1.4) ** (1 - effort) * 0.36**effort
    far = uniform(count, 0.4, 1.6) + effort
    shapes = _moved_electrodes(shapes, far, effort)
    other_device = chance(count, _OTHER_DEVICE_SHARE)
    shapes = _filtered(
        shapes, uniform(count, -0.5, 0.5) * other_device, 200 / (1 + uniform(count, 0, 5) * other_device)
    )
    before, after = shrinkage(rr_s)
    before = torch.exp(normal(count, _PR * far)) / before
    # QT lags the rate by a minute or so, and now and then is far from what the rate predicts.
    after = torch.exp(normal(count, _QT * far * (1 + 2 * chance(count, 0.15)))) / after
    qrs = torch.exp(normal(count, _QRS_WIDTH))
    times_s = reading_times(shapes, rr_s)
    # A fast heart's P wave rides on the T wave before it.
    beats = sum(sample(shapes, stretch(times_s + n * rr_s, before, qrs, after)) for n in (-1, 0, 1))
    level = _NOISE * torch.exp(normal(count, 0.9))
    return finished(beats + level * sample(noises[torch.randint(len(noises), (count,))], times_s))


def reading_times(shapes: Tensor, rr_s: Tensor) -> Tensor:
    """Where `template.rate_corrected` would read these beats."""
    return corrected_times(_GRID, rr_s) + _middle_s(shapes) + normal(len(shapes), 0.0007)


def finished(beats: Tensor) -> Tensor:
    """With a little wander, and then with no offset or tilt and a deviation of 1."""
    count = len(beats)
    beats = (beats + normal(count, 0.012) * torch.cos(9 * _GRID + uniform(count, 0, 6.3))) @ _DETREND
    return beats / beats.std(1, keepdim=True, correction=0)


def _middle_s(shapes: Tensor) -> Tensor:
    """Real beats are always centered on their QRS energy, so an offset must not become a mark of a person."""
    energy = (shapes[:, 2:] - shapes[:, :-2]) ** 2 * torch.exp(-((_TIMES[1:-1] / 0.07) ** 4))
    return (energy @ _TIMES[1:-1] / energy.sum(1))[:, None]


def wave_gains(far: Tensor, effort: Tensor) -> Tensor:
    """By how much each part of a beat grows from one sitting to another."""
    count = len(far)
    waves = normal(count, _WAVE_GAIN * far, 3) * torch.tensor([1.2, 0.0, 1.0])
    exercise = effort * (_EXERCISE_GAINS + normal(count, 0.3) * _P_QRS_T[2])
    return torch.exp((waves @ _P_QRS_T + normal(count, _KNOT_GAIN * far, 8) + exercise) @ _KNOTS)


def _moved_electrodes(shapes: Tensor, far: Tensor, effort: Tensor) -> Tensor:
    count, gains = len(shapes), wave_gains(far, effort)
    # A turned lead picks up some of another projection; another person's beat stands in for that.
    stranger = shapes[torch.randperm(count)] * normal(count, _OTHER_LEAD * far)
    return shapes * gains + stranger
