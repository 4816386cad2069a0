"""Compares each record's figure with the last release's, since a pooled figure can hide one that fell.

To store the figures of a new release, run the benchmarks with `PULSEGATE_STORE_FIGURES=1`.
"""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path

STORED = Path(__file__).with_name("released")


def compare(
    name: str, figures: Mapping[str, float], *, slack: float, lower_is_better: bool = False
) -> list[str]:
    """Prints and returns the records that got worse by more than `slack`, or that lost their figure.

    `figures` has one figure for each record, or NaN. The release's are in `released/<name>.json`.
    """
    path = STORED / f"{name}.json"
    if os.environ.get("PULSEGATE_STORE_FIGURES"):
        known = {record: round(float(value), 3) for record, value in figures.items() if math.isfinite(value)}
        STORED.mkdir(exist_ok=True)
        path.write_text(json.dumps(known, indent=0) + "\n")
    released: dict[str, float] = json.loads(path.read_text())
    sign = -1 if lower_is_better else 1
    now = {record: figures.get(record, math.nan) for record in released}
    worse = [record for record, then in released.items() if not sign * (now[record] - then) >= -slack]
    changes = ", ".join(f"{record} ({released[record]:.2f} to {now[record]:.2f})" for record in worse)
    print(f"{name}: {len(worse)} of {len(released)} records are worse than in the last release. {changes}")
    return worse
