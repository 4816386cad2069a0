"""Breathing rate against the bedside monitor's, on BIDMC: `python -m benchmarks.ecg.breathing`."""

from pathlib import Path

import numpy as np

from datasets.folder import data_folder
from processors.blocks import Block, Floats
from processors.events import Respiration
from processors.respiration import WINDOW_S, RespirationChain


def errors(path: Path) -> Floats:
    """Ours minus the monitor's mean over the same window, for each full window; NaN where ours is null."""
    with np.load(path) as record:
        block = Block("", "resp", 0, 0.0, 125.0, "counts", record["resp"].astype(np.float64))
        monitor = record["resp_rate"]
    found = []
    for event in RespirationChain().feed(block):
        if isinstance(event, Respiration) and event.t >= WINDOW_S:
            truth = monitor[round(event.t - WINDOW_S) : round(event.t)]
            if (truth > 0).all():  # the monitor, too, sometimes has no answer
                found.append((event.breaths_per_min or np.nan) - truth.mean())
    return np.array(found)


def main() -> None:
    every = np.abs(np.concatenate([errors(path) for path in sorted(data_folder("bidmc").glob("*.npz"))]))
    answered = every[np.isfinite(every)]
    print(
        f"Breathing rate on bidmc: mean error {answered.mean():.2f} a minute, "
        f"{np.mean(answered <= 2):.1%} of answers within 2, "
        f"answering in {len(answered) / len(every):.1%} of {len(every)} windows"
    )


if __name__ == "__main__":
    main()
