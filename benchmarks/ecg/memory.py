"""Memory and time over 24 hours of signal, a third of it only noise: `python -m benchmarks.ecg.memory`."""

import time
import tracemalloc

import numpy as np
import psutil

from datasets.ecg import mitdb
from processors.blocks import BLOCK_S, Block, Floats
from processors.ecg.chain import EcgChain

_HOURS = 24
_NOISE_HOURS = range(8, 16)


def _feed(chain: EcgChain, values: Floats, rate_hz: float, start_s: float, seconds: float) -> None:
    size = round(BLOCK_S * rate_hz)
    for i in range(round(seconds / BLOCK_S)):
        at = i * size % (len(values) - size)
        chain.feed(Block("", "ecg", i, start_s + i * BLOCK_S, rate_hz, "mV", values[at : at + size]))


def main() -> None:
    record = mitdb("101")
    ecg = np.ascontiguousarray(record.leads[:, 0])
    noise = np.random.default_rng(0).normal(0, 0.3, len(ecg))
    chain = EcgChain()
    print("| After hour | Signal | Process memory (MB) | µs a block |\n|---|---|---|---|")
    for hour in range(_HOURS):
        started = time.process_time()
        _feed(chain, noise if hour in _NOISE_HOURS else ecg, record.rate_hz, 3600 * hour, 3600)
        if hour == 0 or hour % 4 == 3:
            print(
                f"| {hour + 1} | {'noise' if hour in _NOISE_HOURS else 'ECG'} "
                f"| {psutil.Process().memory_info().rss / 1e6:.1f} "
                f"| {(time.process_time() - started) * BLOCK_S / 3600 * 1e6:.0f} |"
            )
    tracemalloc.start()
    further = EcgChain()
    _feed(further, ecg, record.rate_hz, 0, 330)
    print(
        f"\nA further chain, with a full HRV window, holds {tracemalloc.get_traced_memory()[0] / 1e3:.0f} kB"
    )


if __name__ == "__main__":
    main()
