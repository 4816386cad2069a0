"""R peaks beside the rivals', and how soon ours are published: `python -m benchmarks.ecg.beats`."""

from collections import defaultdict

import numpy as np

from benchmarks.ecg.rivals import beat_finders
from benchmarks.ecg.scoring import Tally, tally
from benchmarks.ecg.sets import scored_records
from benchmarks.released import compare
from datasets.ecg import Record, held_out
from processors.blocks import BLOCK_S, Block, Floats
from processors.ecg.chain import EcgChain
from processors.events import Beat, Wear

_OURS = "Pulsegate, streaming"
_NEAR_S, _EXACT_S = 0.15, 0.04
_SLACK = 0.2  # of F1 in percent, by which a record may fall unnamed


def streamed(record: Record) -> tuple[Floats, Floats, int]:
    """The beats in 200 ms blocks, the delay of each, and how often the sensor was taken to have come off."""
    whole = Block("", "ecg", 0, 0.0, record.rate_hz, "mV", np.ascontiguousarray(record.leads[:, 0]))
    chain, size = EcgChain(models=held_out(record)), round(BLOCK_S * record.rate_hz)
    blocks = (whole.part(start, start + size) for start in range(0, len(whole.values), size))
    events = [(block.end, event) for block in blocks for event in chain.feed(block)]
    events += [(whole.end, event) for event in chain.finish()]
    beats = np.array([(event.t, now - event.t) for now, event in events if isinstance(event, Beat)])
    worn = np.array([event.worn is True for _, event in events if isinstance(event, Wear)])
    times, delays = beats.reshape(-1, 2).T
    return times, delays, int(np.sum(worn[:-1] & ~worn[1:]))


def main() -> None:
    rivals = beat_finders()
    tallies: dict[str, dict[str, Tally]] = defaultdict(lambda: defaultdict(Tally))  # by set and detector
    by_record: dict[str, dict[str, Tally]] = defaultdict(lambda: defaultdict(Tally))
    delays: dict[str, list[Floats]] = defaultdict(list)
    came_off: dict[str, int] = defaultdict(int)
    for group, record in scored_records():
        ours, waits, offs = streamed(record)
        delays[group].append(waits)
        came_off[group] += offs
        by_record[group][record.name] += tally(record, ours, _NEAR_S)
        found = {name: find(record.leads[:, 0].copy(), record.rate_hz) for name, find in rivals.items()}
        for name, times in {_OURS: ours, **found}.items():
            tallies[group][name] += tally(record, times, _NEAR_S)
            if group == "mitdb":
                tallies["mitdb, within 40 ms"][name] += tally(record, times, _EXACT_S)

    print("| Beat F1 (%) |", *(f"{name} |" for name in (_OURS, *rivals)))
    print("|---" * (len(rivals) + 2) + "|")
    for group, of_group in tallies.items():
        print(f"| {group} |", *(f"{each.f1:.2f} |" for each in of_group.values()))
    print()
    for group, records in by_record.items():
        compare(f"ecg_beats_{group}", {name: each.f1 for name, each in records.items()}, slack=_SLACK)
    for group, each in delays.items():
        waits = np.concatenate(each)
        print(
            f"{group}: {np.mean(waits <= 0.75):.2%} of beats published within 0.75 s "
            f"(median {np.median(waits):.2f} s); taken for unworn {came_off[group]} times"
        )


if __name__ == "__main__":
    main()
