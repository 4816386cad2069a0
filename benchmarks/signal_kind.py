"""How often `signal_kind` is right on people whom it never saw: `python -m benchmarks.signal_kind`."""

from collections import Counter, defaultdict

import numpy as np

from datasets.signal_kind import held_out
from processors.signal_kind import signal_kind

_STRETCH_S = 9.9  # about what pairing hears
_STRETCHES = 8


def main() -> None:
    stretches: dict[str, Counter[str | None]] = defaultdict(Counter)
    whole: dict[str, Counter[str | None]] = defaultdict(Counter)
    for trace in held_out():
        group, size = f"{trace.group} | {trace.kind or 'neither'}", round(_STRETCH_S * trace.rate_hz)
        count = min(_STRETCHES, len(trace.values) // size)
        for start in np.linspace(0, len(trace.values) - size, count).astype(int):
            stretches[group][signal_kind(trace.values[start : start + size], trace.rate_hz).kind] += 1
        whole[group][signal_kind(trace.values, trace.rate_hz).kind] += 1
    print("| Set | Is | 10 s called ECG, PPG, neither | Whole recordings |\n|---|---|---|---|")
    for group in stretches:
        cells = (
            ", ".join(str(each[group][kind]) for kind in ("ecg", "ppg", None)) for each in (stretches, whole)
        )
        print(f"| {group} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
