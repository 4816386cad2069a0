import struct

import numpy as np
import pytest
from sqlalchemy import update

from gateway.identity import enrollments, entry_format, users
from gateway.store.tables import Device, Enrollment
from processors.identity.matcher import extract
from tests.rigs.identity import RATE_HZ, ecg

ECG = ecg("alice", 20)


def sensor(unit="counts", **changes):
    fields = {"id": "desk", "driver": "ad8232", "address": "/dev/ttyUSB0", "options": {}}
    return entry_format.sensor_of(Device(**fields | changes), unit)


def test_a_gain_is_the_same_only_on_the_same_device_set_up_the_same_way():
    others = [sensor(id="door"), sensor(options={"rate": 100}), sensor("mV"), sensor(address="COM3")]
    assert len({each.gain for each in [sensor(), sensor(name="Renamed"), *others]}) == 5
    assert {each.kind for each in others} == {"ad8232"}
    assert sensor(None).gain is None


def test_a_recording_of_the_first_format_opens_with_no_sensor():
    values, rate_hz, made_by = entry_format.unpack_recording(struct.pack("<Bddd", 1, 250.0, 0.5, -2.0))
    assert (values.tolist(), rate_hz, made_by) == ([0.5, -2.0], 250.0, None)


@pytest.mark.parametrize(("enrolled_on", "counts"), [(sensor(), True), (None, False)])
async def test_the_height_still_counts_after_a_new_model_if_it_did_before(
    database, vault, enrolled_on, counts
):
    store, features = enrollments.Enrollments(vault), extract(ECG, RATE_HZ, enrolled_on)
    await database.write(users.create, "alice")
    await database.write(
        lambda db: store.add(db, "alice", ECG, RATE_HZ, features, device="d", source="sensor")
    )
    await database.write(lambda db: db.execute(update(Enrollment).values(model="older", vector=b"")))
    await store.bring_up_to_date(database)
    gallery = await database.read(store.gallery)
    same, taller = (
        gallery.judge(extract(gain * ecg("alice", seed=2), RATE_HZ, sensor()), "alice", "default", True)
        for gain in (1, 3)
    )
    assert same.score == pytest.approx(taller.score, abs=0.005)
    assert np.isclose(same.threshold, taller.threshold, atol=0.005) != counts
