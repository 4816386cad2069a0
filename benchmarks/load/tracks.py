"""Real ECG at 250 Hz for the gateway to replay, and when each of its beats can first be known."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from datasets.ecg import MITDB, mitdb
from gateway.recordings.reader import open_recording
from processors.blocks import Floats
from processors.ecg.chain import EcgChain
from processors.events import Beat

RATE_HZ = 250


@dataclass(frozen=True, slots=True)
class Track:
    """Times count from the first sample."""

    path: Path
    beats_s: Floats
    known_s: Floats  # the last sample of the block that completes each beat


def make_tracks(folder: Path, count: int, length_s: float) -> list[Track]:
    return [_track(folder, name, length_s) for name in MITDB.split()[:count]]


def _track(folder: Path, name: str, length_s: float) -> Track:
    record, path = mitdb(name), folder / f"{name}.csv"
    lead = record.leads[: round(length_s * record.rate_hz), 0]
    mv = resample_poly(lead, RATE_HZ, round(record.rate_hz))
    table = np.column_stack((np.arange(len(mv)) / RATE_HZ, mv))
    np.savetxt(path, table, fmt="%.3f", delimiter=",", header="time,ecg_mV", comments="")
    chain = EcgChain()
    found = [
        (event.t, block.end - 1 / RATE_HZ)
        for block in open_recording(path).blocks(name)
        for event in chain.feed(block)
        if isinstance(event, Beat)
    ]
    return Track(path, *np.array(found).T)
