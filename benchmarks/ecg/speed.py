"""CPU time a block, beside NeuroKit2 run again on the last 10 s: `python -m benchmarks.ecg.speed`."""

import time

import numpy as np

from benchmarks.ecg.rivals import neurokit_beats, rival
from datasets.ecg import mitdb
from processors.blocks import BLOCK_S, Block
from processors.ecg.chain import EcgChain

_TURN_BLOCKS = 150
_RIVAL_EVERY = 10  # the rival does the same work for each block, so one in ten is enough to time it
_WINDOW_S = 10
_DEVICES = 300


def main() -> None:
    neurokit, record = rival("neurokit2"), mitdb("101")
    whole = Block("", "ecg", 0, 0.0, record.rate_hz, "mV", np.ascontiguousarray(record.leads[:, 0]))
    size, window = round(BLOCK_S * whole.rate_hz), round(_WINDOW_S * whole.rate_hz)
    stops = range(window, len(whole.values), size)
    blocks = [whole.part(stop - size, stop) for stop in stops]
    chain, ours, theirs = EcgChain(), 0.0, []
    # The two take turns, so that other work on the machine slows both alike.
    for turn in range(0, len(blocks), _TURN_BLOCKS):
        started = time.process_time()
        for block in blocks[turn : turn + _TURN_BLOCKS]:
            chain.feed(block)
        ours += time.process_time() - started
        for stop in stops[turn : turn + _TURN_BLOCKS : _RIVAL_EVERY] if neurokit else ():
            started = time.process_time()
            neurokit_beats(neurokit, whole.values[stop - window : stop], whole.rate_hz)
            theirs.append(time.process_time() - started)
    ours /= len(blocks)
    print(f"Pulsegate, whole ECG chain: {ours * 1e6:.0f} µs a block, {BLOCK_S / ours:.0f} times real time")
    if theirs:
        each = float(np.mean(theirs[1:]))  # the first call also pays for imports
        print(f"NeuroKit2, R peaks only: {each * 1e6:.0f} µs a block, {each / ours:.1f} times as long")

    chains, started = [EcgChain() for _ in range(_DEVICES)], time.process_time()
    for block in blocks[:_TURN_BLOCKS]:
        for chain in chains:
            chain.feed(block)
    cores = (time.process_time() - started) / (_TURN_BLOCKS * BLOCK_S)
    print(f"{_DEVICES} chains side by side: {cores:.2f} of one core")


if __name__ == "__main__":
    main()
