"""Prints the tables of docs/accuracy/ppg.md: `python -m benchmarks.ppg [TABLE...]`.

Under a table stand the records that got worse since the last release. Made-up records are compared by kind.
"""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.ppg import handover, hard_cases, hrv, pulse, unusual_hearts, wear
from benchmarks.released import compare
from datasets import ppg as sets
from processors.blocks import keep_freed_memory
from processors.ppg.chain import PpgChain
from processors.profiles import PROFILES, parse_profile

Rows = Iterator[Sequence[object]]

_GENERIC, _GALAXY, _E4 = (PROFILES[name] for name in ("generic", "galaxy-watch", "empatica-e4"))
_CASES = 40


def wear_table() -> Rows:
    yield "Recordings", "Chunks", "PPG alone", "Labels right / wrong", "`generic`", "All sensors", "The vote"
    groups = [
        ("Galaxy Watch, worn", sets.galaxy(), _GALAXY, True),
        ("E4, worn", sets.e4("seated") + sets.e4("cycling"), _E4, True),
        ("E4, restless", sets.e4("talking") + sets.e4("tasks"), _E4, True),
        ("Treadmill, worn", sets.troika(), _GENERIC, True),
        ("Arm exercises, worn", sets.boxing(), _GENERIC, True),
        ("Bedside finger clip", sets.bidmc(), _GENERIC, True),
        ("Fingertip on a camera", sets.finger(), _GENERIC, True),
        ("E4, off and covered", sets.e4("covered"), _E4, False),
        ("E4, off and open", sets.e4("open"), _E4, False),
    ]
    made_up = {case: [hard_cases.made_up(case, i) for i in range(_CASES)] for case in hard_cases.CASES}
    groups += [(f"Made-up {case}", records, _GALAXY, False) for case, records in made_up.items()]
    mixed = [record for records in made_up.values() for record in records[: _CASES // 2]]
    groups.append(("Made-up, high-passed", unusual_hearts.high_passed(mixed, 0.3, 120), _GENERIC, False))
    right = {}
    for name, records, profile, worn in groups:
        fused = [wear.Chunks.of(record) for record in records]
        alone = [chunks.ppg_alone() for chunks in fused]
        ways = {"PPG alone": (alone, profile), "generic": (alone, _GENERIC)}
        if "acc" in records[0].signals:
            ways["all sensors"] = fused, profile
        scores = {way: wear.score(*how, worn) for way, how in ways.items()}
        for way, (chunks, judged_by) in ways.items():
            if name.startswith("Made-up"):
                right[f"{name}, {way}"] = scores[way].verdict_right
                continue
            for record, own in zip(records, chunks, strict=True):
                right[f"{record.name}, {way}"] = wear.score([own], judged_by, worn).verdict_right
        if profile.low:
            scores["vote"] = wear.score(alone, parse_profile(profile.name, "vote"), worn)
        first = scores["PPG alone"]
        labels = f"{first.label_right:.1f} / {first.label_wrong:.1f}"
        others = (scores.get(way) for way in ("generic", "all sensors", "vote"))
        cells = (f"{other.verdict_right:.1f}" if other else "" for other in others)
        yield name, first.chunks, f"{first.verdict_right:.1f}", labels, *cells
    compare("ppg_wear", right, slack=1.0)


def changes_table() -> Rows:
    yield "Change", "Trials", "Within 24 s (%)", "Within 180 s (%)", "Median (s)"
    rng = np.random.default_rng(0)
    wrists = [record.cut(start, start + 200) for record in sets.galaxy() for start in range(100, 3400, 165)]
    wrists = [replace(wrist, signals={"ppg": (25.0, wrist.signals["ppg"][1])}) for wrist in wrists]
    changes = {
        f"Galaxy Watch to {case}": (
            wrists,
            [hard_cases.made_up(case, i, 200) for i in range(len(wrists))],
            False,
        )
        for case in hard_cases.CASES
    }
    desks = changes["Galaxy Watch to desk"][1]
    changes["Desk to Galaxy Watch"] = (desks, wrists, True)
    wrists = [
        r.cut(start, start + 200) for r in sets.e4("seated") + sets.e4("cycling") for start in (200, 800)
    ]
    covered = [
        [r for r in sets.e4("covered") if r.fold == wrist.fold][i % 2].cut(20 * i, 20 * i + 200)
        for i, wrist in enumerate(wrists)
    ]
    changes |= {"E4 to covered": (wrists, covered, False), "Covered to E4": (covered, wrists, True)}
    in_time: dict[str, float] = {}
    for name, (befores, afters, worn) in changes.items():
        pairs = zip(befores, afters, strict=True)
        delays = np.array([wear.delay_s(*pair, _GENERIC, worn, rng.uniform(0, 12)) for pair in pairs])
        within = {f"{name} in {limit_s} s": float(100 * np.mean(delays <= limit_s)) for limit_s in (24, 180)}
        in_time |= within
        yield name, len(delays), *(f"{share:.0f}" for share in within.values()), f"{np.median(delays):.0f}"
    compare("ppg_changes", in_time, slack=3.0)  # one trial


def pulse_table() -> Rows:
    yield "Recordings", "Method", "Mean error (bpm)", "Answered (%)", "Within 5 bpm (%)"
    scores: dict[str, pulse.Score] = {}
    for name, records, profile, sign in (
        ("Galaxy Watch", sets.galaxy(), _GALAXY, -1),
        ("Treadmill, with acceleration", [r.only("ppg", "acc") for r in sets.troika()], _GENERIC, 0),
        ("Treadmill, PPG alone", [r.only("ppg") for r in sets.troika()], _GENERIC, 1),
        ("Arm exercises, first sensor", sets.boxing(0), _GENERIC, 0),
        ("Arm exercises, second sensor", sets.boxing(1), _GENERIC, 0),
        ("Bedside finger clip", [r.only("ppg") for r in sets.bidmc()], _GENERIC, 1),
    ):
        misses = {record.name: pulse.misses(record, pulse.ours(profile)) for record in records}
        scores |= {f"{name}: {record}": pulse.summary([own]) for record, own in misses.items()}
        rivals = pulse.rival_errors(records, sign) if sign else {}
        for method, score in ({"Pulsegate": pulse.summary(misses.values())} | rivals).items():
            yield name, method, *score.cells()
    _compare_rates("ppg_pulse", scores)


def hearts_table() -> Rows:
    yield "Pulse", "Worn (%)", "Mean error (bpm)", "Answered (%)", "Within 5 bpm (%)", "NeuroKit2's error"
    groups = {kind: [unusual_hearts.made_up(kind, i) for i in range(10)] for kind in unusual_hearts.RHYTHMS}
    groups["MIT-BIH's beats"] = unusual_hearts.arrhythmias()
    for noise in (0.3, 0.6):
        groups[f"High-passed, {noise:.0%} noise"] = unusual_hearts.high_passed(sets.bidmc(), noise)
    worn, scores = {}, {}
    for name, records in groups.items():
        worn[name] = wear.score(map(wear.Chunks.of, records), _GENERIC, True).verdict_right
        scores[name] = pulse.error(records, pulse.ours(_GENERIC))
        rival = pulse.rival_errors(records, 1).get("NeuroKit2")
        yield name, f"{worn[name]:.1f}", *scores[name].cells(), f"{rival.error_bpm:.2f}" if rival else ""
    compare("ppg_hearts_worn", worn, slack=1.0)
    _compare_rates("ppg_hearts", scores)


def _compare_rates(table: str, scores: dict[str, pulse.Score]) -> None:
    compare(f"{table}_close", {name: score.close for name, score in scores.items()}, slack=2.0)
    errors = {name: score.error_bpm for name, score in scores.items()}
    compare(f"{table}_error", errors, slack=0.5, lower_is_better=True)


def hrv_table() -> Rows:
    yield "Recordings", "Method", "Median error (ms)", "Nine in ten within", "Answered"
    ours: dict[str, float] = {}
    for name, records, sign in (("Bedside", hrv.bedside(), 1), ("Galaxy Watch", sets.galaxy_at_rest(), -1)):
        for method, rmssd in ({"Pulsegate": hrv.ours} | hrv.rivals(sign)).items():
            errors = hrv.errors(records, rmssd)
            if method == "Pulsegate":
                ours |= {f"{record.name}, span {i}": float(errors[i]) for i, record in enumerate(records)}
            median, most = np.nanpercentile(errors, [50, 90])
            yield (
                name,
                method,
                f"{median:.1f}",
                f"{most:.1f}",
                f"{np.isfinite(errors).sum()} of {len(errors)}",
            )
    compare("ppg_hrv", ours, slack=2.0, lower_is_better=True)


def handover_table() -> Rows:
    yield (
        "Recordings",
        "Listening (s)",
        "Owners: match / unsure / no match (%)",
        "Strangers let in",
        "At the same rate",
    )
    for name, records in (
        ("Galaxy Watch", sets.galaxy()),
        ("Treadmill", sets.troika()),
        ("Bedside", sets.bidmc()),
    ):
        for longest_s, counts in handover.verdicts(records, every_s=60).items():
            owners = counts["owner"]
            shares = " / ".join(
                f"{100 * owners[v] / owners.total():.0f}" for v in ("match", "unsure", "no_match")
            )
            let_in = (
                f"{counts[kind]['match']} of {counts[kind].total():,}" for kind in ("stranger", "same rate")
            )
            yield name, longest_s, f"{shares} of {owners.total()}", *let_in


def speed_table() -> Rows:
    keep_freed_memory()  # as the gateway and `analyze` do
    yield "Signals", "Live, in 200 ms blocks", "A file or backlog, in 3 minute blocks"
    for name, record, profile in (
        ("Galaxy Watch", sets.galaxy()[0], _GALAXY),
        ("E4", sets.e4("cycling")[0], _E4),
    ):
        speeds = []
        for block_s in (0.2, 180):
            chain, blocks = PpgChain(profile), list(record.cut(0, 1200).blocks(block_s))
            started = time.process_time()
            for block in blocks:
                chain.feed(block)
            speeds.append(round(1200 / (time.process_time() - started)))
        yield name, *speeds


_TABLES: dict[str, Callable[[], Rows]] = {
    "wear": wear_table,
    "changes": changes_table,
    "pulse": pulse_table,
    "hearts": hearts_table,
    "hrv": hrv_table,
    "handover": handover_table,
    "speed": speed_table,
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(_TABLES):
        raise SystemExit(f"There is no table {min(unknown)!r}. Choose among {', '.join(_TABLES)}.")
    for name in sys.argv[1:] or _TABLES:
        for i, row in enumerate(_TABLES[name]()):
            print(
                f"| {' | '.join(map(str, row))} |" + ("" if i else "\n" + "|---" * len(row) + "|"), flush=True
            )
        print()


if __name__ == "__main__":
    main()
