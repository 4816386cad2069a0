"""Recordings find their wearers from the assignments alone, as those of an earlier release must."""

from dataclasses import replace

import numpy as np
import pytest

from gateway.history import correction, recordings
from gateway.history.filing import Filer
from gateway.people import assignments, erasure
from gateway.recordings.background import free_name
from gateway.recordings.reader import open_recording
from gateway.recordings.recorder import Recorder
from gateway.store.tables import User
from processors.blocks import Block

T = 1_700_000_000.3
RATE_HZ = 100


def ramp(since_s, until_s):
    """Each sample holds its own number."""
    return [
        Block(
            "strap",
            "ecg",
            s,
            T + s,
            RATE_HZ,
            "counts",
            np.arange(RATE_HZ * s, RATE_HZ * (s + 1), dtype=float),
        )
        for s in range(since_s, until_s)
    ]


@pytest.fixture
async def site(database, tmp_path):
    class Site:
        folder = tmp_path / "recordings"
        filer = Filer(database, folder, lambda _: ())

        def record(self, blocks):
            (self.folder / "strap").mkdir(parents=True, exist_ok=True)
            recorder = Recorder(free_name(self.folder / "strap", blocks[0].t), max_bytes=10**8)
            for block in blocks:
                recorder.write(block)
            recorder.close()

        async def give(self, user, at_s):
            await database.write(assignments.give, "strap", user, T + at_s)

        async def filed(self):
            """Each file's device, wearer and samples, the oldest first."""
            await self.filer.file(lambda _: True)
            wearers, found = await database.read(recordings.wearers), []
            for each in reversed(recordings.listed(self.folder, None)):
                recording = open_recording(each.path)
                values = np.concatenate([block.values for block in recording.blocks("")]).round().tolist()
                found.append((each.device, wearers[each.device, each.name], values))
                if recording.signal == "ecg":
                    assert recording.start.timestamp() == pytest.approx(T + values[0] / RATE_HZ, abs=0.006)
            return found

    await database.write(lambda db: db.add_all(User(id=user, created_at=0) for user in ("alice", "bob")))
    await Site().give("alice", 0)
    return Site()


def samples(since_s, until_s):
    return list(range(round(RATE_HZ * since_s), round(RATE_HZ * until_s)))


async def test_a_recording_that_spans_two_wearers_is_kept_as_two_with_every_sample(site):
    site.record(ramp(0, 40) + ramp(200, 220))
    await site.give("bob", 15.495)
    assert await site.filed() == [
        ("strap", "alice", samples(0, 15.5)),
        ("strap", "bob", samples(15.5, 40) + samples(200, 220)),
    ]


async def test_beat_intervals_are_cut_too(site):
    first = Block("strap", "rr", 0, T, 1.0, "ms", np.zeros(1))
    site.record([replace(first, seq=s, t=T + s, values=np.array([1000.0 + s])) for s in range(20)])
    await site.give("bob", 7.5)
    assert [each[1:] for each in await site.filed()] == [
        ("alice", list(range(1000, 1008))),
        ("bob", list(range(1008, 1020))),
    ]


async def test_a_change_of_owner_with_the_clock_behind_takes_no_recording_but_a_correction_does(
    site, database
):
    site.record(ramp(0, 20))
    await site.filed()
    await site.give("bob", -3600)
    assert await site.filed() == [("strap", "alice", samples(0, 20))]
    await database.write(correction.move, "strap", "bob", T - 3600)
    await site.give("bob", -3600)
    assert await site.filed() == [("strap", "bob", samples(0, 20))]


@pytest.mark.parametrize("everything", [True, False])
async def test_a_login_on_anothers_sensor_is_erased_with_everything_alone(site, database, everything):
    site.record(ramp(0, 30))
    await site.filed()
    await database.write(assignments.lend, "strap", "bob", T + 9.995, T + 19.995)
    await database.write(lambda db: erasure.erase(db, db.get(User, "bob"), everything=everything))
    kept = [] if everything else [("strap", None, samples(10, 20))]
    assert await site.filed() == [
        ("strap", "alice", samples(0, 10)),
        *kept,
        ("strap", "alice", samples(20, 30)),
    ]


async def test_a_removed_devices_recordings_make_way_for_a_new_one_with_its_id(site, database):
    site.record(ramp(0, 10))
    await site.filed()
    await database.write(erasure.retire_device, "strap")
    await site.give("bob", 60)
    assert await site.filed() == [("strap-removed", "alice", samples(0, 10))]
