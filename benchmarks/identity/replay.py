"""Replays that are caught, and fresh recordings that are taken for one.

Run `python -m benchmarks.identity.replay`.
"""

import time
from collections import Counter
from collections.abc import Iterable

import numpy as np

from benchmarks.identity import damage
from benchmarks.identity.damage import Damage
from datasets import identity_trials as sets
from processors.identity.matcher import LOOKS_S, Features, extract
from processors.identity.replay import EVIDENCE, evidence, is_doubtful, is_replay
from pulsegate.evaluation.segment import ENROLL_S, PROBE_S, Segment


def _ten_bits(segment: Segment) -> Segment:
    return Segment(np.round(segment.values * 150 / damage.qrs_height(segment)), segment.rate_hz)


_DISGUISES: dict[str, Damage] = {
    "started elsewhere": damage.untouched,
    "and upside down, scaled, shifted": damage.inverted,
    "and through a 10-bit converter": _ten_bits,
    "and resampled to 130 Hz": damage.resampled(130),
    "and played 3% faster": damage.wrong_rate(1.03),
    "and with hum": damage.hum(50, 250),
    "and with muscle noise, 24 dB": damage.noisy("ma", 24),
    "and with muscle noise, 12 dB": damage.noisy("ma", 12),
}


def _fingerprints(segments: Iterable[Segment]) -> list[bytes]:
    found = (extract(segment.values, segment.rate_hz) for segment in segments)
    return [features.fingerprint for features in found if isinstance(features, Features)]


def _capture(played: Segment, earlier: list[bytes]) -> tuple[bool, float]:
    """Whether a capture whose every look matched is taken for a replay, and after how long it ends."""
    for seconds in LOOKS_S:
        look = extract(played.part(0, seconds).values, played.rate_hz)
        if isinstance(look, Features):
            if is_replay(look.fingerprint, earlier):
                return True, seconds
            if not is_doubtful(look.fingerprint, earlier, look.noise, seconds):
                return False, seconds
    return False, LOOKS_S[-1]


def _looped(record: Segment) -> Segment:
    return Segment(np.roll(record.values, -round(7.37 * record.rate_hz)), record.rate_hz)


def replays(records: list[Segment]) -> None:
    earlier = _fingerprints(records)
    for name, disguise in _DISGUISES.items():
        results = [_capture(disguise(_looped(record)), earlier) for record in records]
        print(
            f"{name}: of {len(results)}, {results.count((True, PROBE_S))} caught at the first look, "
            f"and {sum(caught for caught, _ in results)} in all",
            flush=True,
        )


def fresh(name: str, groups: Iterable[list[bytes]]) -> None:
    found = [
        evidence(each, group[:at] + group[at + 1 :]) for group in groups for at, each in enumerate(group)
    ]
    wrong = sum(each > EVIDENCE for each in found)
    print(
        f"{name}: {wrong} of {len(found)} taken for replays; evidence up to {max(found):.1f} of {EVIDENCE:g}"
    )


def delays(people: Iterable[list[Segment]]) -> None:
    earlier = [(own, _fingerprints(own)) for own in people]
    ends_s = [_capture(own[at], used[:at])[1] for own, used in earlier for at in range(1, len(own))]
    print(f"Fresh logins after the owner's earlier records, by the seconds that they took: {Counter(ends_s)}")


if __name__ == "__main__":
    by_person = [[record for _, record in own] for own in sets.ecgid_records().values()]
    ecgid = [record for own in by_person for record in own]
    replays(ecgid)
    delays(by_person)
    fresh("ecgid, each record against all others", [_fingerprints(ecgid)])
    long = {name: _fingerprints(sets.pieces(whole, ENROLL_S)) for name, whole in sets.mitdb(6).items()}
    fresh("mitdb, 20 s against the rest of the same person", long.values())
    fresh("the paced hearts among them", [long["102"], long["104"]])
    fresh(
        "troika, steady from running",
        [_fingerprints(sets.pieces(run, ENROLL_S)) for run in sets.troika_runs().values()],
    )
    store = [each for own in long.values() for each in own]
    start = time.process_time()
    evidence(_fingerprints([ecgid[0].part(0, PROBE_S)])[0], (store * 10)[:3000])
    print(f"6 s against 3,000 of 20 s: {1000 * (time.process_time() - start):.0f} ms of CPU")
