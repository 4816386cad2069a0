"""Fits the score that tells ventricular beats from normal ones: `python -m training.ecg.ventricular`.

It learns from the MIT-BIH Arrhythmia Database (Moody and Mark), from PhysioNet.
"""

import numpy as np
from sklearn.linear_model import LogisticRegression

from datasets.ecg import FOLDS, MITDB, NORMAL, VENTRICULAR, Record, held_out, mitdb, models_without
from processors.blocks import Block
from processors.ecg.contact import Contact
from processors.ecg.detector import Peak
from processors.ecg.network import MODELS
from processors.ecg.shapes import VENTRICULAR_WEIGHTS
from processors.ecg.stream import Stream


def peaks_of(record: Record) -> list[Peak]:
    """What the beat network finds in the first lead of a record that it never saw."""
    stream = Stream(0.0, held_out(record), Contact())
    stream.push(Block("", "ecg", 0, 0.0, record.rate_hz, "mV", np.ascontiguousarray(record.leads[:, 0])))
    return [peak for hop in stream.hops() for peak in hop.beats]


def main() -> None:
    rows = []
    for record in map(mitdb, MITDB.split()):
        peaks = peaks_of(record)
        for peak, symbol in zip(peaks, record.symbols_at([peak.t for peak in peaks]), strict=True):
            if symbol in NORMAL + VENTRICULAR:
                rows.append((record.fold, symbol in VENTRICULAR, *peak.oddness))
    table = np.array(rows)
    for fold in (*range(FOLDS), None):
        kept = table[table[:, 0] != fold]
        fit = LogisticRegression().fit(kept[:, 2:], kept[:, 1])
        folder = MODELS if fold is None else models_without(fold)
        np.save(folder / VENTRICULAR_WEIGHTS, np.append(fit.intercept_, fit.coef_))


if __name__ == "__main__":
    main()
