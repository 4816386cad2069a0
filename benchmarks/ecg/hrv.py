"""HRV against NeuroKit2's on the same intervals, and from the signal: `python -m benchmarks.ecg.hrv`."""

import numpy as np
import wfdb

from benchmarks.ecg.rivals import rival
from datasets.ecg import MITDB, held_out, mitdb
from datasets.folder import data_folder
from processors.ecg.offline import run
from processors.events import Hrv
from processors.hrv import WINDOW_S, measure, normal_intervals

_THEIR_NAMES = {
    "mean_rr_ms": "MeanNN",
    "sdnn_ms": "SDNN",
    "rmssd_ms": "RMSSD",
    "pnn50": "pNN50",
    "pnn20": "pNN20",
    "lf_ms2": "LF",
    "hf_ms2": "HF",
    "sd1_ms": "SD1",
    "sd2_ms": "SD2",
    "sample_entropy": "SampEn",
}
_MAIN = ("mean_rr_ms", "sdnn_ms", "rmssd_ms")
_MINUTES = 10


def _agreement() -> None:
    if not (neurokit := rival("neurokit2")):
        return
    ours, theirs = [], []
    for record in map(mitdb, MITDB.split()):
        rr_ms = 1000 * np.diff(record.beats_s[record.beats_s < WINDOW_S])
        peaks = np.cumsum(np.round([1000, *rr_ms[normal_intervals(rr_ms)]]).astype(int))
        event = measure(peaks[1:] / 1000, np.diff(peaks).astype(np.float64))
        ours.append([getattr(event, name) for name in _THEIR_NAMES])
        tables = (
            neurokit.hrv_time(peaks, 1000),
            neurokit.hrv_frequency(peaks, 1000, normalize=False),
            neurokit.hrv_nonlinear(peaks, 1000),
        )
        values = {column: table[column].iloc[0] for table in tables for column in table}
        theirs.append([values[f"HRV_{name}"] for name in _THEIR_NAMES.values()])
    reference = np.array(theirs)
    differences = np.abs(np.array(ours, dtype=np.float64) - reference) / np.maximum(reference, 1e-9)
    print("| Difference from NeuroKit2 |", *(f"`{name}` |" for name in _THEIR_NAMES))
    print("|---" * (len(_THEIR_NAMES) + 1) + "|")
    for name, row in (
        ("Median", np.nanmedian(differences, axis=0)),
        ("Largest", np.nanmax(differences, axis=0)),
    ):
        print(f"| {name} |", *(f"{value:.1%} |" for value in row))


def _from_the_signal() -> None:
    """The whole chain's figures against those of the intervals between beats that were marked normal."""
    errors = []
    for record in map(mitdb, MITDB.split()):
        marks = wfdb.rdann(str(data_folder("mitdb") / record.name), "atr")
        symbols = np.array(marks.symbol)[np.isin(marks.sample / record.rate_hz, record.beats_s)]
        sinus, ends = np.isin(symbols, list("NLR")), record.beats_s[1:]
        rr_ms = np.where(sinus[1:] & sinus[:-1], 1000 * np.diff(record.beats_s), np.nan)
        lead = record.leads[: round(_MINUTES * 60 * record.rate_hz), 0]
        for event in run(lead, record.rate_hz, "mV", held_out(record)):
            if isinstance(event, Hrv) and event.window_s > 0.9 * WINDOW_S:
                inside = (ends > event.t - event.window_s - 0.1) & (ends < event.t + 0.1)
                if np.isfinite(rr_ms[inside]).mean() > 0.5 and (
                    truth := measure(ends[inside], rr_ms[inside])
                ):
                    errors.append([abs(getattr(event, name) / getattr(truth, name) - 1) for name in _MAIN])
    print(f"\nFrom the signal, in {len(errors)} windows of mitdb, against the beats marked normal:")
    for name, each in zip(_MAIN, np.transpose(errors), strict=True):
        print(f"{name}: median error {np.median(each):.1%}, within 10% in {np.mean(each < 0.1):.0%}")


def main() -> None:
    _agreement()
    _from_the_signal()


if __name__ == "__main__":
    main()
