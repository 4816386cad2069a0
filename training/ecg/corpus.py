"""The recordings that the beat network learns from, low-passed as the chain would and put on one grid."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from datasets import ecg as records
from datasets.folder import data_folder
from processors.blocks import Block, Floats
from processors.ecg.grid import ecg_resampler
from training.ecg import drawn

CORPUS_HZ = 250  # twice the chain's grid, so that straight lines between samples can stretch time
VENTRICULAR_S = (-0.16, 0.48)  # what is cut out around a ventricular beat

_QRS_BAND = signal.butter(2, (6, 22), "bandpass", fs=CORPUS_HZ, output="sos")
_NO_WANDER = signal.butter(2, 1, "highpass", fs=CORPUS_HZ, output="sos")


@dataclass(frozen=True)
class Trace:
    """One lead, scaled so that its usual QRS is one high. `fold` is -1 if no benchmark scores its set."""

    fold: int
    values: NDArray[np.float32]
    beats_s: Floats
    unmarked: tuple[tuple[float, float], ...] = ()
    exact: float = 1.0  # how far the marks can be trusted to sit on this lead's peaks
    clean: bool = True  # if not, the lead has noise of its own, whose size nobody knows


def low_passed(values: Floats, rate_hz: float, grid_hz: float = CORPUS_HZ) -> Floats:
    resampler = ecg_resampler(grid_hz)
    block = Block("", "ecg", 0, 0.0, rate_hz, "mV", values)
    return np.concatenate((resampler.feed(block), resampler.finish()))


def load_corpus() -> dict[str, list[Trace]]:
    corpus: dict[str, list[Trace]] = defaultdict(list)
    marked = [("mitdb", records.mitdb(name)) for name in records.MITDB.split()]
    for source, record in [*marked, *(("ludb", record) for record in records.ludb())]:
        for i, lead in enumerate(low_passed(record.leads, record.rate_hz).T):
            trace = _scaled(record.fold, lead, record.beats_s, record.unscored, 0.05 if i else 1.0)
            corpus[f"{source}_other" if i else source].append(trace)
            corpus["ventricular"] += _ventricular_beats(record, trace)
    for source in ("chapman", "ptbxl", "cinc2011"):
        for record in records.twelve_lead(source):
            for kind, trace in _labelled_together(low_passed(record.leads, record.rate_hz)):
                corpus[kind].append(trace)
    for record, noisy in records.cinc2017(every=2):
        lead = low_passed(record.leads[:, 0], record.rate_hz)
        whole = Trace(record.fold, lead.astype(np.float32), np.empty(0), ((-np.inf, np.inf),))
        corpus["labelled_noisy" if noisy else "labelled_usable"].append(whole)
        if not noisy:
            corpus["plain"] += _self_labelled(record.fold, lead[-20 * CORPUS_HZ :])
    for leads in np.load(data_folder("ptbxl") / "raw.npz")["microvolts"]:
        for lead in low_passed(leads.T / 1000, 500.0).T:
            corpus["plain"] += _self_labelled(-1, lead)
    with np.load(data_folder("nstdb") / "noise.npz") as noise:
        for kind in noise:
            for lead in low_passed(noise[kind][records.HELD_OUT_NOISE :], records.NOISE_HZ).T:
                corpus[kind].append(Trace(-1, lead.astype(np.float32), np.empty(0)))
    return {**corpus, "drawn": drawn_traces()}


def drawn_traces() -> list[Trace]:
    rng = np.random.default_rng(0)
    hearts = (drawn.draw_heart(rng) for _ in range(2500))
    return [_scaled(-1, low_passed(values, drawn.RATE_HZ), beats_s, (), 0.5) for values, beats_s in hearts]


def _scaled(
    fold: int, lead: Floats, beats_s: Floats, unmarked: tuple[tuple[float, float], ...], exact: float
) -> Trace:
    around = (beats_s * CORPUS_HZ).astype(int)[:, None] + np.arange(-15, 16)
    height = np.median(np.ptp(lead.take(around, mode="clip"), axis=1))
    return Trace(fold, ((lead - np.median(lead)) / height).astype(np.float32), beats_s, unmarked, exact)


def _ventricular_beats(record: records.Record, trace: Trace) -> list[Trace]:
    """Up to 40 ventricular beats that stand clear of others, each one high and level at its ends."""
    rr_s = np.diff(record.beats_s)
    alone = [i for i in range(1, len(record.symbols) - 1) if rr_s[i - 1] > 0.45 and rr_s[i] > 0.7]
    times = record.beats_s[[i for i in alone if record.symbols[i] == "V"]]
    start, stop = (round(CORPUS_HZ * each) for each in VENTRICULAR_S)
    beats = []
    for at in (times[:: len(times) // 40 + 1] * CORPUS_HZ).astype(int):
        cut = trace.values[at + start : at + stop]
        cut = cut - np.linspace(cut[0], cut[-1], len(cut), dtype=np.float32)
        if np.ptp(cut[: -2 * start]) > 0.7 * np.ptp(cut):
            beats.append(Trace(record.fold, cut / np.ptp(cut), np.empty(0)))
    return beats


def _labelled_together(leads: Floats) -> Iterator[tuple[str, Trace]]:
    """Each lead, with the beats that most leads show beyond doubt. So a lead may itself be `hard` to read."""
    band = signal.sosfiltfilt(_QRS_BAND, leads, axis=0)
    energies = np.sqrt(ndimage.uniform_filter1d(band**2, 25, axis=0).clip(1e-12))
    energy = np.median(energies / np.percentile(energies, 95, axis=0), axis=1)
    peaks, _ = signal.find_peaks(energy, distance=0.2 * CORPUS_HZ)
    beats = peaks[energy[peaks] > 0.6]
    if len(beats) < 4 or len(beats) < np.sum(energy[peaks] > 0.38) or np.diff(beats).min() < 0.27 * CORPUS_HZ:
        return
    edges = (-np.inf, 0.15), (len(leads) / CORPUS_HZ - 0.15, np.inf)
    between = np.abs(np.arange(len(leads))[:, None] - beats).min(axis=1) > 0.12 * CORPUS_HZ
    for lead, own in zip(leads.T, energies.T, strict=True):
        usual = np.median(own[beats])
        if usual > 0.01 and usual > 2 * np.median(own[between]) and own[beats].min() > 0.3 * usual:
            hard = np.percentile(own[between], 98) > 0.4 * usual
            trace = _scaled(-1, lead, beats / CORPUS_HZ, edges, 0.0)
            yield ("hard" if hard else "easy"), replace(trace, clean=not hard)


def _self_labelled(fold: int, lead: Floats) -> list[Trace]:
    """The lead with its beats, if their energy stands so far above all else that no one could doubt them."""
    energy = np.sqrt(ndimage.uniform_filter1d(signal.sosfiltfilt(_QRS_BAND, lead) ** 2, 25) + 1e-12)
    peaks, _ = signal.find_peaks(energy, distance=0.22 * CORPUS_HZ)
    heights = energy[peaks] / np.percentile(energy[peaks], 85)
    beats = peaks[heights > 0.55]
    doubtful = (heights > 0.33) & (heights <= 0.55) | (heights > 1.7)
    if len(beats) < 6 or doubtful.any() or np.diff(beats).max() > 1.7 * np.median(np.diff(beats)):
        return []
    around = beats[:, None] + np.arange(-14, 15)
    shapes = signal.sosfiltfilt(_NO_WANDER, lead).take(around, mode="clip")
    usual = np.median(shapes, axis=0)
    if min(np.corrcoef(usual, shapes[1:-1])[0]) < 0.6:
        return []
    upright = 1 if usual.max() > -0.7 * usual.min() else -1
    beats_s = (around[:, 0] + np.argmax(upright * shapes, axis=1)) / CORPUS_HZ
    edges = (-np.inf, 0.15), (len(lead) / CORPUS_HZ - 0.15, np.inf)
    return [_scaled(fold, lead, beats_s, edges, 0.5)]
