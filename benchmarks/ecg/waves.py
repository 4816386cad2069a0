"""P, QRS and T bounds against the cardiologists' on LUDB: `python -m benchmarks.ecg.waves`."""

from collections.abc import Iterable

import numpy as np

from datasets.ecg import Record, held_out, ludb, ludb_bounds_s
from processors.blocks import Floats
from processors.ecg.offline import beat_times, run
from processors.events import Waves

BOUNDS = ("p_onset", "p_end", "qrs_onset", "qrs_end", "t_onset", "t_end")


def found_and_marked_ms(records: Iterable[Record], lead: str) -> tuple[Floats, Floats]:
    """A row for each person, a column for each of `BOUNDS`; NaN where there is none."""
    found, marked = [], []
    for record in records:
        events = run(record.leads[:, ("i", "ii").index(lead)], record.rate_hz, "mV", held_out(record))
        waves = next((event for event in events if isinstance(event, Waves)), None)
        found.append([getattr(waves, f"{bound}_ms", None) for bound in BOUNDS])
        peaks_s = beat_times(events)
        marked.append(1000 * ludb_bounds_s(record.name, lead, peaks_s if len(peaks_s) else record.beats_s))
    return np.array(found, dtype=np.float64), np.array(marked)


def main() -> None:
    records = list(ludb())
    print(
        "| Lead | Bound | Found | Mean error (ms) | SD (ms) | Mean absolute (ms) | Guessing the median (ms) |"
    )
    print("|---|---|---|---|---|---|---|")
    invented = unmarked = 0
    for lead in ("i", "ii"):
        found, marked = found_and_marked_ms(records, lead)
        for bound, ours, theirs in zip(BOUNDS, found.T, marked.T, strict=True):
            errors = (ours - theirs)[np.isfinite(ours - theirs)]
            print(
                f"| {lead.upper()} | `{bound}` | {len(errors)} of {np.isfinite(theirs).sum()} "
                f"| {errors.mean():+.1f} | {errors.std():.1f} | {np.abs(errors).mean():.1f} "
                f"| {np.nanmean(np.abs(theirs - np.nanmedian(theirs))):.1f} |"
            )
        invented += np.isfinite(found[np.isnan(marked[:, 0]), 0]).sum()
        unmarked += np.isnan(marked[:, 0]).sum()
    print(f"\nA P wave is reported in {invented} of the {unmarked} leads where most beats have none marked.")


if __name__ == "__main__":
    main()
