"""Draws stretches of real recordings, played faster or slower."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d
from scipy.signal import hilbert

from datasets import ppg as sets
from datasets.folder import data_folder
from processors.blocks import Floats
from processors.ppg.waveform import RATE_HZ, band_pass, level, power_spectrum, without_jumps
from processors.resampling import resample
from training.ppg import hearts
from training.ppg.synthetic import COUNT, spread, uniform, unit

FINE = 4  # stored points a sample, so that straight lines between them lose nothing
_PIECE = 600  # samples: enough to play 12 s at double speed


@dataclass(frozen=True, eq=False)
class Bank:
    """Pieces of 24 s, with the count of beats at each point where that is known."""

    waves: Floats
    phases: Floats

    def draw(self, rng: Generator, n: int, slowest: float, fastest: float) -> tuple[Floats, Floats]:
        speed = spread(rng, n, slowest, fastest) * (
            1 + uniform(rng, n, -0.04, 0.04) * np.linspace(-1, 1, COUNT)
        )
        places = np.cumsum(speed, axis=1)
        places = FINE * (places + uniform(rng, n, 0, 1) * (_PIECE - 2 - places[:, -1:]))
        rows, below, share = rng.integers(len(self.waves), size=(n, 1)), places.astype(int), places % 1
        wave, phase = (
            values[rows, below] * (1 - share) + values[rows, below + 1] * share
            for values in (self.waves, self.phases)
        )
        return unit(wave - wave[:, :1]), phase


@dataclass(frozen=True, eq=False)
class Banks:
    clean: list[Bank]  # pulses whose beats can be counted from the PPG itself: Galaxy, E4, bedside, fingertip
    timed: list[Bank]  # the same, upright, with a count of beats that is whole at each upstroke
    shapes: Floats  # single beats of them
    galaxy: Bank  # everything worn, with the strap's beats
    galaxy_moving: Bank
    e4_worn: Bank
    restless: Bank
    covered: Bank
    open: Bank | None
    motion: Bank  # real motion of electrodes: no pulse, but nothing made-up about it


def load(held_out: int) -> Banks:
    """All the people who are not in the fold `held_out`."""
    galaxy = pieces(sets.galaxy(), held_out, 4)
    e4_worn = pieces(sets.e4("seated") + sets.e4("cycling"), held_out, 16)
    bedside, finger = pieces(sets.bidmc(), held_out, 20), pieces(sets.finger(), held_out, 4)
    moving = _regularity(galaxy.waves[:, ::FINE]) < 0.5
    moving |= galaxy.phases[:, -1] - galaxy.phases[:, 0] > 42  # over 105 bpm
    clean = [_clean(bank) for bank in (galaxy, e4_worn, bedside, finger)]
    timed = [_timed(bank, sign) for bank, sign in zip(clean, (-1, 1, 1, -1), strict=True)]
    return Banks(
        clean=clean,
        timed=timed,
        shapes=np.concatenate([_shapes(bank) for bank in timed]),
        restless=pieces(sets.e4("talking") + sets.e4("tasks"), held_out, 8),
        galaxy=galaxy,
        galaxy_moving=Bank(galaxy.waves[moving], galaxy.phases[moving]),
        e4_worn=e4_worn,
        covered=pieces(sets.e4("covered"), held_out, 12),
        open=pieces(sets.e4("open"), held_out, 6) if sets.e4("open")[0].fold != held_out else None,
        motion=_electrode_motion(),
    )


def pieces(records: Iterable[sets.Record], held_out: int, every_s: float) -> Bank:
    found = [piece for r in records if r.fold != held_out for piece in _pieces(r, every_s)]
    return _bank(np.array([wave for wave, _ in found]), np.array([phase for _, phase in found]))


def _timed(clean: Bank, sign: int) -> Bank:
    """A clean bank times `sign`, with a count of beats that is whole at the steepest rise of each."""
    waves, samples = sign * clean.waves[:, ::FINE].astype(float), np.arange(_PIECE)
    phases = []
    for slope, phase in zip(
        np.gradient(band_pass(waves, 0.6, 6.0), axis=1), clean.phases[:, ::FINE], strict=True
    ):
        phase = phase - np.angle(np.sum(slope.clip(0) ** 3 * np.exp(2j * np.pi * phase))) / (2 * np.pi)
        near = np.abs(phase - np.unique(phase.round())[:, None]) < 0.2
        tops = np.where(near, slope, -np.inf)[near.any(axis=1)].argmax(axis=1)
        tops = np.concatenate([[2 * tops[0] - tops[1]], tops, [2 * tops[-1] - tops[-2]]])
        phases.append(np.interp(samples, tops, np.arange(len(tops))))
    return _bank(waves, np.array(phases))


def _shapes(bank: Bank, count: int = 150) -> Floats:
    """Single beats from foot to foot, as if at 70 bpm."""
    shapes = []
    for row in np.linspace(0, len(bank.waves) - 1, count).astype(int):
        wave, phase = (values[row, ::FINE].astype(float) for values in (bank.waves, bank.phases))
        cycle_s = 1 / RATE_HZ / np.median(np.diff(phase))
        share = np.arange(-0.3, 1, 1 / (cycle_s * hearts.SHAPE_HZ))
        wave = band_pass(wave, 0.3, 10.0)
        mean = np.mean(
            [np.interp(beat + share, phase, wave) for beat in range(2, int(phase[-1]) - 2)], axis=0
        )
        beat = mean[mean[share < 0].argmin() :][: round(cycle_s * hearts.SHAPE_HZ)]
        beat = beat - np.linspace(beat[0], beat[-1], len(beat))
        times = np.arange(len(beat)) / hearts.SHAPE_HZ * (0.85 / cycle_s) ** 0.5
        shapes.append(np.interp(hearts.SHAPE_T, times, beat))
    return np.array(shapes)


def _pieces(record: sets.Record, every_s: float) -> Iterable[tuple[Floats, Floats]]:
    rate_hz, values = record.signals["ppg"]
    span_s = _PIECE / RATE_HZ
    for start_s in np.arange(0, record.duration_s - span_s - 12, every_s):
        part = values[round(start_s * rate_hz) :][: round(span_s * rate_hz)]
        bpm = np.zeros(_PIECE)
        if len(record.beats):  # a reference is the mean of the 8 s before it
            centers = 4 + 2 * np.arange(len(record.reference_bpm))
            bpm = np.interp(start_s + np.arange(_PIECE) / RATE_HZ, centers, record.reference_bpm)
        if np.isfinite(part).all() and np.isfinite(bpm).all() and np.ptp(part) > 0:
            yield resample(without_jumps(part), _PIECE), np.cumsum(bpm) / 60 / RATE_HZ


def _bank(waves: Floats, phases: Floats) -> Bank:
    fine = np.arange(_PIECE * FINE) / FINE
    return Bank(
        resample(waves.T, len(fine)).T.astype(np.float32),
        np.array([np.interp(fine, np.arange(_PIECE), phase) for phase in phases], dtype=np.float32),
    )


def _beats(waves: Floats) -> tuple[Floats, Floats]:
    """The count of beats at each sample, from the band around the strongest rhythm, and that rhythm in Hz."""
    even = level(band_pass(waves, 0.6, 4.0))
    hz = (28 + uniform_filter1d(power_spectrum(even), 5)[:, 28:110].argmax(axis=1, keepdims=True)) / 40
    band = np.exp(-(((np.fft.rfftfreq(_PIECE, 1 / RATE_HZ) / hz - 1) / 0.35) ** 4))
    return np.unwrap(np.angle(hilbert(np.fft.irfft(np.fft.rfft(even) * band)))) / (2 * np.pi), hz


def _regularity(waves: Floats) -> Floats:
    """The share of each piece's power that is the same in every beat."""
    phases, _ = _beats(waves)
    wave = band_pass(waves, 0.6, 6.0)
    harmonics = (np.abs(np.mean(wave * np.exp(2j * np.pi * k * phases), axis=1)) ** 2 for k in (1, 2, 3, 4))
    return np.asarray(2 * sum(harmonics) / wave.var(axis=1))


def _clean(bank: Bank) -> Bank:
    waves = bank.waves[:, ::FINE].astype(float)
    phases, hz = _beats(waves)
    keep = _regularity(waves) > 0.75
    if bank.phases.any():  # steps are regular too
        strap_hz = (bank.phases[:, -1] - bank.phases[:, 0]) * RATE_HZ / _PIECE
        keep &= np.abs(strap_hz - hz[:, 0]) < 0.08
    return _bank(waves[keep], phases[keep])


def _electrode_motion() -> Bank:
    with np.load(data_folder("nstdb") / "noise.npz") as noises:
        traces = [trace for name in ("bw", "em") for trace in noises[name].T]
    count = round(_PIECE / RATE_HZ * 360)
    parts = [trace[i : i + count] for trace in traces for i in range(0, len(trace) - count, count // 2)]
    waves = np.array([resample(part, _PIECE) for part in parts])
    return _bank(waves, np.zeros_like(waves))
