"""How well `quality` tells noisy records from usable ones: `python -m benchmarks.ecg.quality`."""

from collections.abc import Iterator

import numpy as np
import wfdb

from benchmarks.ecg.rivals import rival
from datasets.ecg import FOLDS, HELD_OUT_NOISE, NOISE_HZ, cinc2017, held_out, models_without
from datasets.folder import data_folder
from processors.blocks import Floats
from processors.ecg.offline import assess, beat_times, run, verdict
from processors.events import Quality

_USABLE_EVERY = 10
_PROBE_S = (5, 11)


def _auc(noisy: Floats, usable: Floats) -> float:
    """The chance that a usable record scores above a noisy one."""
    return float(np.mean(np.sign(usable[:, None] - noisy)) / 2 + 0.5)


def _hand_held() -> None:
    neurokit = rival("neurokit2")
    ours: dict[bool, list[tuple[float, bool]]] = {True: [], False: []}
    theirs: dict[bool, list[tuple[float, bool]]] = {True: [], False: []}
    for record, noisy in cinc2017(every=_USABLE_EVERY):
        values = record.leads[:, 0]
        quality = verdict(run(values, record.rate_hz, "mV", held_out(record)), len(values) / record.rate_hz)
        ours[noisy].append((quality.score, quality.state == "good"))
        if neurokit:
            cleaned = neurokit.ecg_clean(values, sampling_rate=300)
            label = neurokit.ecg_quality(cleaned, sampling_rate=300, method="zhao2018", approach="fuzzy")
            grade = ("Unacceptable", "Barely acceptable", "Excellent").index(label)
            theirs[noisy].append((grade, grade == 2))
    print(
        f"| cinc2017 | Noisy, of {len(ours[True])}: flagged | Usable, of {len(ours[False])}: passed | AUC |"
    )
    print("|---|---|---|---|")
    for name, results in (("Pulsegate", ours), ("NeuroKit2 (zhao2018, fuzzy; passes if excellent)", theirs)):
        if results[True]:
            bad, fine = np.array(results[True]), np.array(results[False])
            auc = _auc(bad[:, 0], fine[:, 0])
            print(f"| {name} | {1 - bad[:, 1].mean():.1%} | {fine[:, 1].mean():.1%} | {auc:.3f} |")


def _at_rest() -> None:
    whole, probes, waits = [], [], []
    for header in sorted(data_folder("ecgid").glob("*/*.hea")):
        record = wfdb.rdrecord(str(header.with_suffix("")))
        values, rate_hz = record.p_signal[:, 0], record.fs
        events = run(values, rate_hz, "mV")
        whole.append(verdict(events, len(values) / rate_hz).state)
        probes.append(assess(values[_PROBE_S[0] * rate_hz : _PROBE_S[1] * rate_hz], rate_hz).state)
        waits.append(next((e.t for e in events if isinstance(e, Quality) and e.state == "good"), np.inf))
    print(
        f"\necgid: {whole.count('good')} of {len(whole)} records and {probes.count('good')} of their "
        f"6 s probes pass; `good` comes after a median {np.median(waits):.1f} s, "
        f"within 3 s in {np.mean(np.less(waits, 3)):.1%}"
    )


def _noises() -> Iterator[tuple[str, Floats]]:
    with np.load(data_folder("nstdb") / "noise.npz") as recorded:
        for kind, name in (("em", "electrode motion"), ("ma", "muscle"), ("bw", "wander")):
            yield name, recorded[kind][:HELD_OUT_NOISE].T.ravel().astype(np.float64)
    yield "white", np.random.default_rng(0).normal(size=2 * HELD_OUT_NOISE)


def _noise_alone() -> None:
    print("\n| Noise alone, in 10 s stretches | With any beat | Passed as good |\n|---|---|---|")
    for name, noise in _noises():
        stretches = enumerate(noise.reshape(-1, int(10 * NOISE_HZ)))
        runs = [run(values, NOISE_HZ, "mV", models_without(i % FOLDS)) for i, values in stretches]
        beating = sum(len(beat_times(events)) > 0 for events in runs)
        passed = sum(verdict(events, 10).state == "good" for events in runs)
        print(f"| {name} | {beating} of {len(runs)} | {passed} |")


def main() -> None:
    _hand_held()
    _at_rest()
    _noise_alone()


if __name__ == "__main__":
    main()
