import asyncio
import errno
import os
from pathlib import Path

import pytest

from gateway.common.tasks import running
from gateway.recordings import background
from gateway.recordings.background import BackgroundRecorder
from gateway.recordings.new_file import NewFile
from gateway.store import disk
from tests.rigs.recording_files import blocks_of, ecg_mv, read

MV = ecg_mv(20)


class Strap:
    """Streams into a recorder, 20 s of ECG at a time."""

    def __init__(self, folder, max_bytes=10**7):
        self.states, self.sent = [], 0
        self.recorder = BackgroundRecorder(folder, max_bytes, "generic", self.states.append)

    async def stream_until(self, stopped):
        async with asyncio.timeout(30):
            while True:
                for block in blocks_of(MV, 250, t=1.7e9 + 20 * self.sent, seq=100 * self.sent):
                    self.recorder.put(block)
                self.sent += 1
                self.recorder._taken.clear()
                await self.recorder._taken.wait()
                self.recorder._taken.clear()
                await self.recorder._taken.wait()
                if self.states[-1].stopped == stopped:
                    return

    def stops(self):
        return sum(b.stopped and not a.stopped for a, b in zip(self.states, self.states[1:], strict=False))


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(background, "_FLUSH_S", 0.005)
    monkeypatch.setattr(background, "_LOOK_S", 0.02)


def no_space(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    "fault",
    [(NewFile, "write_at", no_space), (disk, "free_bytes", lambda _: disk.RESERVE_BYTES - 1)],
    ids=["full", "nearly full"],
)
async def test_after_a_full_disk_it_goes_on_in_a_new_file(tmp_path, monkeypatch, fault):
    strap = Strap(tmp_path)
    async with running(strap.recorder.run(), "recorder"):
        await strap.stream_until(stopped=False)
        with monkeypatch.context() as full:
            full.setattr(*fault)
            for _ in range(5):
                await strap.stream_until(stopped=True)
        await strap.stream_until(stopped=False)
        await strap.stream_until(stopped=False)
    before, after = (read(path) for path in sorted(tmp_path.iterdir()))
    assert min(len(before.values), len(after.values)) >= len(MV) - 250 and strap.stops() == 1


async def test_it_stops_once_at_the_cap_and_goes_on_when_a_file_is_deleted(tmp_path):
    (old := tmp_path / "old.edf").write_bytes(bytes(100_000))
    strap = Strap(tmp_path, 200_000)
    async with running(strap.recorder.run(), "recorder"):
        for _ in range(5):
            await strap.stream_until(stopped=True)
        sizes = [path.stat().st_size for path in tmp_path.iterdir()]
        assert len(sizes) == 2 and 190_000 < sum(sizes) <= 200_000
        assert strap.states[-1].full_percent >= 95 and strap.stops() == 1
        old.unlink()
        await strap.stream_until(stopped=False)


async def test_room_that_is_made_before_the_cap_is_used_without_a_stop(tmp_path):
    (old := tmp_path / "old.edf").write_bytes(bytes(950_000))
    strap = Strap(tmp_path, 1_020_000)
    async with running(strap.recorder.run(), "recorder"):
        await strap.stream_until(stopped=False)
        old.unlink()
        for _ in range(6):
            await strap.stream_until(stopped=False)
    assert len(list(tmp_path.iterdir())) == 2 and not strap.stops()
    assert len(read(tmp_path).values) >= strap.sent * len(MV) - 250


async def test_a_draft_that_vanishes_stops_nothing_and_an_abandoned_one_is_removed(tmp_path, monkeypatch):
    (abandoned := tmp_path / ".pulsegate-a.part").write_bytes(bytes(10**7))
    os.utime(abandoned, (0, 0))
    (in_use := tmp_path / ".pulsegate-b.part").write_bytes(bytes(10**7))
    listing = Path.glob
    monkeypatch.setattr(Path, "glob", lambda *args: [tmp_path / ".pulsegate-c.part", *listing(*args)])
    strap = Strap(tmp_path)
    async with running(strap.recorder.run(), "recorder"):
        await strap.stream_until(stopped=False)
    assert not any(state.stopped for state in strap.states)
    assert in_use.exists() and not abandoned.exists() and len(list(tmp_path.iterdir())) == 2


async def test_a_tiny_cap_gives_one_file_that_can_be_read(tmp_path):
    strap = Strap(tmp_path, 10_000)
    async with running(strap.recorder.run(), "recorder"):
        for _ in range(10):
            await strap.stream_until(stopped=True)
    (path,) = tmp_path.iterdir()
    assert len(read(path).values)
