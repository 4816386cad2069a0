"""A watch uploads its past to a real gateway, and it comes out again."""

import csv
import json
import time

import numpy as np
import pytest

from gateway.history.seconds import SecondTracker
from gateway.history.totals import Minutes
from gateway.recordings.reader import open_recording
from gateway.sensors.simulation.ppg import PpgGenerator
from processors.blocks import Block
from processors.pipeline import Pipeline
from processors.profiles import PROFILES
from tests.rigs.gateway import Gateway, bearer, eventually, mqtt_inbox

START = (int(time.time()) - 10 * 3600) // 60 * 60
PPG = np.concatenate(
    [
        PpgGenerator("alice", placement=place, seed=1).read(25 * s)[0]
        for place, s in (("worn", 360), ("desk", 120))
    ]
)


def push(gateway, device, first_s, stop_s, start=START, **fields):
    points = np.arange(25 * first_s, 25 * stop_s)
    batch = {"t_ms": (1000 * start + 40 * points).tolist(), "values": PPG[points].tolist(), **fields}
    return gateway.call("POST", f"/v1/devices/{device}/samples", batch)


def rows(gateway, start=START, **choice):
    return gateway.call("GET", "/v1/timeline", since=start, until=start + 540, **choice)["rows"]


def known_s(found):
    return sum(row["worn_s"] + row["not_worn_s"] for row in found)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    """Alice's watch has uploaded 8 minutes, ten hours late and out of order, just before a crash."""
    with Gateway(tmp_path_factory.mktemp("history"), TIMEZONE="Asia/Tokyo") as gateway:
        for user in ("alice", "bob"):
            gateway.call("POST", "/v1/users", {"id": user})
        gateway.pair("wrist", "push", "", user="alice", record=True)
        spans = (200, 480), (0, 96), (0, 96), (90, 200)
        assert [push(gateway, "wrist", *span)["accepted"] for span in spans] == [7000, 2400, 0, 2600]
        gateway.kill()
        gateway.start()
        with mqtt_inbox(gateway.mqtt_port, gateway.token("read")) as gateway.inbox:
            eventually(lambda: known_s(rows(gateway, device="wrist")) == 480)
            yield gateway


def test_a_late_upload_gives_the_rows_of_a_live_stream_and_no_live_verdict(gateway):
    pipeline, tracker, live = Pipeline(PROFILES["generic"]), SecondTracker(), Minutes()
    for seq in range(len(PPG) // 5):
        block = Block("wrist", "ppg", seq, START + seq / 5, 25.0, "counts", PPG[5 * seq :][:5])
        live.add(tracker.add(block, pipeline.feed(block)))
    *found, after = rows(gateway, user="alice")
    for row, wanted in zip(found, live.rows(), strict=True):
        assert row == pytest.approx({name: getattr(wanted, name) for name in row}, abs=0.2)
    assert [row["worn_s"] for row in found[:6]] == [60] * 6 and found[7]["not_worn_s"] == 60
    assert (after["worn_s"], after["not_worn_s"], after["bpm"]) == (0, 0, None)
    assert gateway.device("wrist")["worn"] is None and gateway.device("wrist")["last_seen"] > START + 9 * 3600
    assert gateway.inbox.all("wear", state="wear") and not gateway.inbox.all("wear", worn=True)


def test_the_upload_is_recorded_and_an_admin_can_fetch_and_delete_it(gateway, tmp_path):
    (listed,) = eventually(lambda: gateway.call("GET", "/v1/recordings", device="wrist"))
    assert listed["name"] == time.strftime("%Y%m%dT%H%M%SZ.edf", time.gmtime(START))
    path = f"/v1/recordings/wrist/{listed['name']}"

    def samples():
        (tmp_path / "copy.edf").write_bytes(gateway.http.get(path).content)
        return sum(len(block.values) for block in open_recording(tmp_path / "copy.edf").blocks("d"))

    eventually(lambda: samples() >= len(PPG) - 50)
    assert gateway.http.get("/v1/recordings/%2E%2E/pulsegate.db").status_code == 404
    gateway.call("DELETE", path)
    assert gateway.call("GET", "/v1/recordings") == [] and gateway.http.get(path).status_code == 404


def test_an_alert_is_raised_and_cleared_once_each(gateway):
    gateway.pair("spare", "push", "")
    for at, battery in enumerate((9, 8)):
        push(gateway, "spare", at, at + 1, battery=battery)
        (alert,) = eventually(lambda: gateway.call("GET", "/v1/alerts"))
    assert alert == gateway.inbox.wait("alert", device="spare", reason="low_battery", active=True)
    gateway.inbox.wait("summary", device="spare", alerts=["low_battery"])
    push(gateway, "spare", 2, 3, battery=80)
    gateway.inbox.wait("alert", active=False)
    stored = gateway.call("GET", "/v1/events", type="alert")["events"]
    assert stored[::-1] == gateway.inbox.all("alert") and len(stored) == 2
    assert gateway.call("GET", "/v1/alerts") == []


def test_the_export_has_the_rows_of_the_timeline_and_spares_other_files(gateway, tmp_path):
    result = gateway.command("export", tmp_path / "all.csv", "--user", "alice")
    assert "Wrote 8 rows" in result.stderr, result.stderr
    lines = list(csv.DictReader((tmp_path / "all.csv").read_text().splitlines()))
    for line, row in zip(lines, rows(gateway, device="wrist")[:8], strict=True):
        assert {name: json.loads(line[name] or "null") for name in row} == row
        assert (line["device"], line["user"], line["simulated"]) == ("wrist", "alice", "FALSE")
    (tmp_path / "mine.csv").write_text("a,b\n")
    assert "exists already" in gateway.command("export", tmp_path / "mine.csv").stderr


def test_a_phone_sees_only_its_own_user(gateway):
    alice, bob = (bearer(gateway.token("phone", user=user)) for user in ("alice", "bob"))
    for route in ("timeline", "days", "timeline.csv"):
        for choice in ("user=alice", "device=wrist"):
            statuses = [
                gateway.http.get(f"/v1/{route}?{choice}", headers=h).status_code for h in (alice, bob)
            ]
            assert statuses == [200, 403]
    for route in ("study", "study?by=device", "timeline.csv"):
        mine, other = (gateway.http.get(f"/v1/{route}", headers=h).text for h in (alice, bob))
        assert ("alice" in mine or "wrist" in mine) and "alice" not in other and "wrist" not in other


@pytest.mark.parametrize(
    "query", ["", "device=wrist&tz=Europe", "device=wrist&since=nan", "user=bob&since=0"]
)
def test_a_bad_question_is_refused(gateway, query):
    assert gateway.http.get(f"/v1/days?{query}").status_code == 422


def test_a_repeat_after_a_restart_changes_nothing_and_waiting_points_outlast_a_stop(gateway):
    def stored():
        return rows(gateway, device="wrist"), gateway.call("GET", "/v1/events", user="alice")["events"]

    now = int(time.time()) - 60
    push(gateway, "spare", 0, 24, now)
    push(gateway, "spare", 36, 60, now)  # which waits for the batch before it
    gateway.inbox.wait("wear", device="spare", worn=True)
    assert gateway.stop() == 0
    gateway.start()
    before = stored()
    assert [event["worn"] for event in before[1]] == [None, False, True]
    assert before[1][0]["t"] == pytest.approx(START + 480)
    assert gateway.device("spare")["battery"] == 80
    assert push(gateway, "wrist", 30, 150) == {"accepted": 0, "ignored": 3000}
    eventually(lambda: known_s(rows(gateway, now, device="spare")) == 48)
    assert stored() == before

    days = gateway.call("GET", "/v1/days", user="alice")["rows"]
    assert sum(day["worn_s"] for day in days) == sum(row["worn_s"] for row in before[0])
    assert all((day["t"] + 9 * 3600) % 86400 == 0 and not day["valid"] for day in days)
    gateway.call("DELETE", "/v1/users/alice")
    assert known_s(rows(gateway, device="wrist")) == 0
    assert gateway.call("GET", "/v1/events", device="wrist")["events"] == []
