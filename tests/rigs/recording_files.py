"""Builds recordings for tests, and reads them back as plain arrays."""

from dataclasses import dataclass

import numpy as np

from gateway.recordings.reader import open_recording
from gateway.sensors.simulation.ecg import EcgGenerator
from gateway.sensors.simulation.ppg import PpgGenerator
from processors.blocks import Block
from processors.pipeline import Pipeline
from processors.profiles import PROFILES


def ecg_mv(seconds=8, rate_hz=250):
    return np.round(EcgGenerator("ada", rate_hz=rate_hz, seed=1).read(round(seconds * rate_hz)), 3)


def rows(template, *columns):
    return "".join(template.format(*row) + "\n" for row in zip(*columns, strict=True))


def save(folder, content, name="recording.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def plain_csv(folder, mv, rate_hz=250, name="recording.csv"):
    return save(folder, "time,ecg_mV\n" + rows("{:.4f},{}", np.arange(len(mv)) / rate_hz, mv), name)


def blocks_of(values, rate_hz, signal="ecg", unit="mV", t=0.0, seq=0, **flags):
    size = max(1, round(0.2 * rate_hz))
    return [
        Block("d", signal, seq + at // size, t + at / rate_hz, rate_hz, unit, values[at : at + size], **flags)
        for at in range(0, len(values), size)
    ]


def events_of(blocks, profile="generic"):
    pipeline = Pipeline(PROFILES[profile])
    return [event for block in blocks for event in pipeline.feed(block)] + pipeline.finish()


@dataclass
class Read:
    """One signal of a recording, whole."""

    recording: object
    blocks: list

    @property
    def values(self):
        return np.concatenate([block.values for block in self.blocks])

    @property
    def times(self):
        return np.concatenate(
            [block.t + np.arange(len(block.values)) / block.rate_hz for block in self.blocks]
        )

    @property
    def lead_off(self):
        return np.concatenate([np.full(len(block.values), block.lead_off) for block in self.blocks])

    @property
    def gaps(self):
        """The start and length of each."""
        pairs = zip(self.blocks, self.blocks[1:], strict=False)
        return [(a.end, b.t - a.end) for a, b in pairs if b.seq != a.seq + 1 or not b.starts_at(a.end)]


def read(path, of=None, block_s=0.2, **options):
    recording = open_recording(path, **options)
    blocks = [block for block in recording.blocks("d", block_s) if block.signal == (of or recording.signal)]
    return Read(recording, blocks)


def pulse_counts(seconds=12, rate_hz=50):
    return np.rint(PpgGenerator("ada", rate_hz=rate_hz, seed=1).read(round(seconds * rate_hz))[0])


def rr_ms(beats=120, seed=0):
    """Whole milliseconds, which swing with the breath."""
    swing = 35 * np.sin(np.arange(beats) * 1.4) + np.random.default_rng(seed).normal(0, 15, beats)
    return np.rint(820 + swing).astype(int)
