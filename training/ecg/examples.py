"""Makes training examples: a recorded or drawn heart, as other people and sensors would change it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from processors.blocks import Floats
from processors.ecg.detector import LAG_FRAMES
from processors.ecg.grid import FRAME, RATE_HZ
from training.ecg.arrhythmias import with_small_qrs, without_beats
from training.ecg.corpus import CORPUS_HZ, VENTRICULAR_S, Trace, low_passed

LENGTH_S = 8.0
TIMES = np.arange(int(LENGTH_S * RATE_HZ)) / RATE_HZ
FRAME_TIMES = TIMES[FRAME // 2 :: FRAME] - LAG_FRAMES * FRAME / RATE_HZ

_SOURCES = {
    "mitdb": 0.23,
    "mitdb_other": 0.08,
    "ludb": 0.04,
    "ludb_other": 0.08,
    "plain": 0.11,
    "easy": 0.07,
    "hard": 0.09,
    "drawn": 0.13,
    "nothing": 0.10,
    "labelled_noisy": 0.03,
    "labelled_usable": 0.04,
}
_NOISY_RATIO = 0.1  # noise above 1 Hz, over the height of the QRS, at which a signal counts as noisy
_NO_WANDER = signal.butter(1, 1.5, "highpass", fs=RATE_HZ)


@dataclass
class Example:
    """`targets` and `weights` have a row for each frame: beat, offset to it in frames, heart, noise."""

    values: Floats
    targets: Floats
    weights: Floats
    labelled_noisy: float = np.nan  # a verdict on the whole recording, where that is all there is


class Examples:
    def __init__(self, corpus: dict[str, list[Trace]], seed: int) -> None:
        self._corpus = corpus
        self._rng = np.random.default_rng(seed)

    def make(self) -> Example:
        source = str(self._rng.choice(list(_SOURCES), p=list(_SOURCES.values())))
        targets, weights = np.zeros((2, len(FRAME_TIMES), 4))
        if source.startswith("labelled"):
            values = self._stretch_of(self._pick(source))
            weights[:, 2] = 0.3 * (source == "labelled_usable")
            targets[:, 2] = 1
            return Example(values, targets, weights, float(source == "labelled_noisy"))
        weights[:] = (FRAME_TIMES > -0.03)[:, None]
        if source == "nothing":
            targets[:, 3], weights[:, 1] = 1, 0
            values = self._no_heart()
        else:
            values = self._heart(self._pick(source), targets, weights)
        if self._chance(0.15):
            rate_hz = self._log_uniform(48, 100)
            sparse = np.interp(np.arange(0, LENGTH_S + 0.1, 1 / rate_hz), TIMES, values)
            values = low_passed(sparse, rate_hz, RATE_HZ)[: len(TIMES)]
        return Example(values, targets, weights)

    def _heart(self, trace: Trace, targets: Floats, weights: Floats) -> Floats:
        clock, values = self._warped(trace)
        beats = np.interp(trace.beats_s, clock, TIMES, left=np.nan, right=np.nan)
        beats = beats[np.isfinite(beats)]
        slow = len(beats) < 8
        if self._chance(0.08):
            values = with_small_qrs(values, beats, self._rng.uniform(0.35, 0.8))
        elif self._chance(0.2) and len(beats) > 3 and np.diff(beats).min() > 0.45:
            values, beats = self._blocked_or_ventricular(values, beats)
        else:
            values = self._other_waves(values, beats)
            if slow and self._chance(0.45):
                values = values + self._lone_p_waves()
        if self._chance(0.15):  # breathing changes the size of the beats
            phase = 2 * np.pi * (self._rng.uniform(0.1, 0.5) * TIMES + self._rng.random())
            values = values * np.exp(self._rng.uniform(0.1, 0.5) * np.sin(phase))
        if 2 < len(beats) < 14 and self._chance(0.06):
            values = values + self._atrial_spikes(beats)
        values = self._other_sensor(values)
        noise = self._disturbance()
        power = signal.lfilter(*_NO_WANDER, noise - noise[0]) ** 2
        ratio = np.sqrt(ndimage.uniform_filter1d(power, 187, origin=93).clip(1e-9))[FRAME - 1 :: FRAME]
        targets[:, 2], targets[:, 3] = 1, 1 / (1 + (_NOISY_RATIO / ratio) ** 4)
        weights[:, 3] *= trace.clean
        values += noise
        if self._chance(0.25):
            values += self._hum() * self._log_uniform(0.02, 0.3)
        if self._chance(0.12):  # smooth wander, far larger than the beats
            hz = self._log_uniform(0.1, 0.8)
            values += np.sin(2 * np.pi * (hz * TIMES + self._rng.random())) * self._log_uniform(0.2, 4) / hz
        if self._chance(0.06):  # a sudden change in size
            values *= np.where(self._rng.uniform(0, LENGTH_S) > TIMES, 1, self._log_uniform(0.1, 10))
        if self._chance(0.05):
            values = np.clip(values, *np.percentile(values, self._rng.uniform((0, 94), (6, 100))))
        if self._chance(0.18):
            beats = self._come_or_go(values, beats, targets, weights)
        offsets = np.append(beats, 99.0)[:, None] - FRAME_TIMES
        nearest = offsets[np.abs(offsets).argmin(axis=0), np.arange(len(FRAME_TIMES))] * RATE_HZ / FRAME
        targets[:, 0], targets[:, 1] = np.abs(nearest) < 1.5, nearest.clip(-3, 3)
        unsure_within = 2.2 if trace.exact > 0.1 else 2.8
        weights[:, 0] *= (np.abs(nearest) < 1.5) | (np.abs(nearest) > unsure_within)
        weights[:, 1] *= (np.abs(nearest) < 2.2) * trace.exact
        frame_clock = np.interp(FRAME_TIMES, TIMES, clock)
        for start, stop in trace.unmarked:
            weights[(frame_clock > start) & (frame_clock < stop), :2] = 0
        return values

    def _warped(self, trace: Trace) -> tuple[Floats, Floats]:
        """A stretch at another heart rate and QRS width, and the recording's own time at each sample."""
        duration = len(trace.values) / CORPUS_HZ
        speed = self._log_uniform(0.8, 1.25)
        qrs_speed = speed * (self._log_uniform(0.6, 1.6) if self._chance(0.28) else 1)
        between = speed * (self._log_uniform(0.7, 2.6) if self._chance(0.3) else 1)
        start = self._rng.uniform(0, max(0.5, duration - LENGTH_S * between))
        beats = trace.beats_s[(trace.beats_s > start + 0.08) & (trace.beats_s < start + 30)]
        if len(beats) > 1:  # never hurried past about 210 a minute
            shortest_s = np.percentile(np.diff(beats), 20)
            between = min(between, max(min(speed, shortest_s / 0.22), (shortest_s - 0.15) / 0.15))
        rests = beats + 0.63 * np.diff(beats, append=start + 32)  # after the T wave and before the next P
        cycles = np.column_stack((beats - 0.07, beats + 0.08, rests, rests + 0.01))
        knots = np.concatenate(([start], cycles.ravel(), [start + 40]))
        spans = np.diff(knots).clip(1e-3) / np.resize((between, qrs_speed, between, between), len(knots) - 1)
        if self._chance(0.15):  # atrial beats that come early, alone or in runs
            early = (self._rng.random(len(beats)) < self._rng.uniform(0.15, 0.8)) & (spans[2::4] > 0.25)
            spans[2::4] *= np.where(early, self._rng.uniform(0.55, 0.9, len(beats)), 1)
            spans[4::4] *= np.where(early, self._rng.uniform(0.3, 0.9, len(beats)), 1)
        if self._chance(0.12):  # a slow heart, or one that pauses
            slow = self._rng.uniform(0, 1) if self._chance(0.5) else self._rng.exponential(0.7, len(beats))
            spans[3::4] += slow
        clock = np.interp(TIMES, np.concatenate(([0], spans.cumsum())), knots)
        places = np.minimum(clock * CORPUS_HZ, len(trace.values) - 1.001)
        whole = places.astype(int)
        values = trace.values[whole] + (places - whole) * (trace.values[whole + 1] - trace.values[whole])
        return clock, values

    def _blocked_or_ventricular(self, values: Floats, beats: Floats) -> tuple[Floats, Floats]:
        """Some beats fail to follow their P waves, or give way to ventricular beats of any size."""
        every = self._rng.choice((2, 2, 3, 4, 7))
        gone = np.arange(self._rng.integers(1, min(every + 1, len(beats))), len(beats), every)
        values, kept = without_beats(values, beats, beats[gone]), np.delete(beats, gone)
        if self._chance(0.25):
            return values, kept
        rr_s = beats[gone] - beats[gone - 1]
        early = beats[gone - 1] + np.maximum(0.36, rr_s * self._rng.uniform(0.5, 0.9))
        shape = self._pick("ventricular").values * self._log_uniform(0.7, 7) * self._rng.choice((-1, 1))
        lags = np.linspace(*VENTRICULAR_S, len(shape)) * self._log_uniform(0.75, 1.1)
        for beat in early:
            values += np.interp(TIMES - beat, lags, shape)
        return values, np.sort(np.concatenate((kept, early)))

    def _other_waves(self, values: Floats, beats: Floats) -> Floats:
        """Now and then, taller T or P waves."""
        if len(beats) < 3:
            return values
        uniform, root_rr = self._rng.uniform, np.sqrt(np.median(np.diff(beats)).clip(0.3, 1.3))
        t_width = uniform(0.028, 0.07) * root_rr
        for chance, delay, width, most in (
            (0.2, uniform(0.2, 0.34) * root_rr, t_width, min(2.5, t_width / 0.018)),
            (0.08, -uniform(0.14, 0.27) * root_rr, uniform(0.018, 0.035), 0.5),
        ):
            if self._chance(chance):
                bumps = np.exp(-0.5 * ((TIMES - beats[:, None] - delay) / width) ** 2).sum(axis=0)
                values = values + bumps * uniform(-most, most)
        return values

    def _lone_p_waves(self) -> Floats:
        """In heart block the atria keep a faster time of their own."""
        uniform = self._rng.uniform
        times = np.arange(-self._rng.random(), LENGTH_S + 1, uniform(0.5, 1.1))
        lags = (TIMES - times[:, None]) / self._log_uniform(0.015, 0.035)
        bumps: Floats = np.exp(-0.5 * lags**2).sum(axis=0)
        if self._chance(0.25):  # notched, or with a second phase
            bumps += uniform(-0.5, 0.6) * np.exp(-0.5 * (lags - 2.5) ** 2).sum(axis=0)
        return bumps * uniform(0.06, 0.35) * int(self._rng.choice((-1, 1)))

    def _atrial_spikes(self, beats: Floats) -> Floats:
        """A pacemaker's pulses ahead of the P waves: a few milliseconds wide, often taller than the QRS."""
        uniform, fine_hz = self._rng.uniform, 4 * RATE_HZ
        times = np.append(beats, beats[-1] + np.median(np.diff(beats))) - uniform(0.14, 0.32)
        places = (times[(times > 0) & (times < LENGTH_S)] * fine_hz).astype(int)
        fine = np.zeros(4 * len(TIMES))
        fine[places] = 1 - self._chance(0.4) * uniform(0, 0.9, len(places))  # sampling catches part of each
        recovery = -uniform(0, 0.15) * np.exp(-np.arange(30) / uniform(1, 6))
        spikes = low_passed(np.convolve(fine, (1, *recovery))[: len(fine)], fine_hz, RATE_HZ)
        return spikes * self._log_uniform(1.5, 20) * int(self._rng.choice((-1, 1)))

    def _other_sensor(self, values: Floats) -> Floats:
        for _ in range(self._rng.choice(3, p=(0.7, 0.2, 0.1))):
            pole = np.exp(-2 * np.pi * self._log_uniform(0.4, 6) / RATE_HZ)
            values = np.asarray(signal.lfilter((1, -1), (1, -pole), values - values[0]))
        if self._chance(0.15):
            values = ndimage.gaussian_filter1d(values, self._rng.uniform(0.5, 1.4))
        return values

    def _disturbance(self) -> Floats:
        noise = self._noise("white") * self._log_uniform(0.0002, 0.02)
        if self._chance(0.35):
            return noise
        for kind, chance, most in (
            ("em", 0.55, 0.4),
            ("ma", 0.25, 0.25),
            ("bw", 0.25, 0.4),
            ("tinted", 0.2, 0.2),
        ):
            if self._chance(chance):
                burst = self._burst() if self._chance(0.25) else 1
                noise += self._noise(kind) * burst * self._log_uniform(most / 8, most)
        if self._chance(0.15):
            noise += self._jolts(self._rng.integers(1, 3)) * self._log_uniform(1.5, 60)
        return noise

    def _no_heart(self) -> Floats:
        kind = self._rng.choice(
            ["em", "em", "em", "ma", "bw", "white", "tinted", "tinted", "hum", "jolts", "flicker"]
        )
        if kind == "hum":
            values = self._hum(lowest_hz=0.3)
        elif kind == "jolts":
            values = self._jolts(self._rng.integers(1, 5))
        elif kind == "flicker":  # the last bit of a quiet converter
            values = low_passed(
                np.round(self._rng.normal(0, self._rng.uniform(0.15, 0.4), 2000)), 250, RATE_HZ
            )
        else:
            values = self._noise(kind) * (self._burst() + 0.1 if self._chance(0.2) else 1)
        values = values + self._noise("white") * self._log_uniform(1e-4, 0.2)
        if self._chance(0.3):
            values += self._noise("bw") * self._log_uniform(0.05, 3)
        if self._chance(0.1):
            values += np.sin(2 * np.pi * self._rng.uniform(0.1, 0.8) * TIMES) * self._log_uniform(1, 100)
        if self._chance(0.15):
            values += self._jolts(1) * self._log_uniform(1, 100)
        return np.clip(values, *np.percentile(values, (15, 85))) if self._chance(0.08) else values

    def _come_or_go(self, values: Floats, beats: Floats, targets: Floats, weights: Floats) -> Floats:
        """Replace the start or the end of `values` with a flat line or noise. Gives the beats left."""
        moment, side = self._rng.uniform(1, LENGTH_S - 1), self._rng.choice((-1, 1))
        gone, frames_gone = side * (TIMES - moment) > 0, side * (FRAME_TIMES - moment) > 0
        held = np.interp(moment, TIMES, values) + self._chance(0.4) * self._rng.normal(0, 3)
        values[gone] = held + (
            self._no_heart()[gone] * self._log_uniform(0.005, 3) if self._chance(0.7) else 0
        )
        targets[frames_gone, 2:] = 0, 1
        weights[(moment - 0.3 < FRAME_TIMES) & (moment + 1.0 > FRAME_TIMES), 2:] = 0
        left: Floats = beats[side * (beats - moment) < 0]
        return left

    def _noise(self, kind: str) -> Floats:
        """Noise whose seconds have a variance of about one."""
        if kind in self._corpus:
            values = self._stretch_of(self._pick(kind))[:: -1 if self._chance(0.15) else 1]
        else:
            hz = np.fft.rfftfreq(len(TIMES), 1 / RATE_HZ)
            gain = 1 / (1 + (hz / 35) ** 10)
            if kind == "tinted":
                gain *= (hz + 0.3) ** -self._rng.uniform(0, 1.2) / (1 + (hz / self._log_uniform(4, 60)) ** 4)
                gain /= 1 + (self._log_uniform(0.1, 10) / (hz + 0.01)) ** 2
            values = np.fft.irfft(gain * (self._rng.normal(size=(len(hz), 2)) @ (1, 1j)))
        scale = np.sqrt(values.reshape(-1, RATE_HZ).var(axis=1).mean()) * self._rng.choice((-1, 1))
        scaled: Floats = (values - values.mean()) / scale
        return scaled

    def _hum(self, lowest_hz: float = 3.0) -> Floats:
        """What is left of mains hum that a low rate folded into the band."""
        wave = np.sin(2 * np.pi * (self._log_uniform(lowest_hz, 45) * TIMES + self._rng.random()))
        if self._chance(0.3):
            wave += self._rng.random() * np.sin(2 * np.pi * self._rng.uniform(3, 45) * TIMES)
        fading: Floats = wave * np.exp(-TIMES * self._chance(0.3) * self._rng.uniform(0.3, 3))
        return fading

    def _jolts(self, count: int | np.integer) -> Floats:
        """Glitches of one sample, pulses, and steps that die away."""
        fine = np.zeros(2 * len(TIMES))
        for _ in range(count):
            at = 0 if self._chance(0.15) else self._rng.integers(len(fine))
            since, length = np.arange(len(fine) - at), self._log_uniform(5, 500)
            shape = (since < 1, since < length, np.exp(-since / length))[self._rng.integers(3)]
            fine[at:] += shape * self._rng.uniform(0.3, 1) * self._rng.choice((-1, 1))
        return low_passed(fine, 2 * RATE_HZ, RATE_HZ)

    def _burst(self) -> Floats:
        middle, half = self._rng.uniform(0, LENGTH_S), self._log_uniform(0.2, 3)
        burst: Floats = 1.5 / (1 + ((TIMES - middle) / half) ** 6)
        return burst

    def _stretch_of(self, trace: Trace) -> Floats:
        places = TIMES * CORPUS_HZ * self._log_uniform(0.75, 1.35)
        start = self._rng.integers(max(1, len(trace.values) - int(places[-1]) - 2))
        piece = trace.values[start : start + int(places[-1]) + 2]
        return np.interp(places, np.arange(len(piece)), piece)

    def _pick(self, source: str) -> Trace:
        traces = self._corpus[source]
        return traces[self._rng.integers(len(traces))]

    def _chance(self, probability: float) -> bool:
        return self._rng.random() < probability

    def _log_uniform(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self._rng.random())
