"""R peaks beside the rivals', and how soon ours are published: `python -m benchmarks.ecg.beats`."""

from collections import defaultdict

import numpy as np

from benchmarks.ecg.rivals import beat_finders
from benchmarks.ecg.scoring import Tally, tally
from datasets.ecg import MITDB, Record, held_out, ludb, mitdb, with_motion
from processors.blocks import BLOCK_S, Block, Floats
from processors.ecg.chain import EcgChain
from processors.events import Beat, Wear

_OURS = "Pulsegate, streaming"
_COLUMNS = (("mitdb", 0.15), ("mitdb", 0.04), ("motion", 0.15), ("ludb", 0.15))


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
    tallies: dict[tuple[str, str, float], Tally] = defaultdict(Tally)
    delays: dict[str, list[Floats]] = defaultdict(list)
    came_off: dict[str, int] = defaultdict(int)

    def score(group: str, record: Record) -> None:
        ours, waits, offs = streamed(record)
        delays[group].append(waits)
        came_off[group] += offs
        found = {name: find(record.leads[:, 0].copy(), record.rate_hz) for name, find in rivals.items()}
        for name, times in {_OURS: ours, **found}.items():
            for within_s in (0.15, 0.04):
                tallies[name, group, within_s] += tally(record, times, within_s)

    for record in map(mitdb, MITDB.split()):
        score("mitdb", record)
        score("motion", with_motion(record))
    for record in ludb():
        score("ludb", record)

    print("| Beat F1 (%) | mitdb, 150 ms | mitdb, 40 ms | mitdb with motion, 150 ms | ludb lead I, 150 ms |")
    print("|---|---|---|---|---|")
    for name in (_OURS, *rivals):
        print(f"| {name} |", *(f"{tallies[name, *column].f1:.2f} |" for column in _COLUMNS))
    print()
    for group, each in delays.items():
        waits = np.concatenate(each)
        print(
            f"{group}: {np.mean(waits <= 0.75):.2%} of beats published within 0.75 s "
            f"(median {np.median(waits):.2f} s); taken for unworn {came_off[group]} times"
        )


if __name__ == "__main__":
    main()
