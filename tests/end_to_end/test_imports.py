"""Recordings from before go into a real gateway's timeline, by the command and by REST."""

import io
import json
import time
import zipfile

import numpy as np
import pytest

from datasets.ecg import mitdb
from tests.rigs import cli, senders
from tests.rigs.gateway import ADMIN, Gateway, bearer, eventually, mqtt_inbox
from tests.rigs.needs import recordings

IN_2015 = 1_425_000_000  # on a whole minute


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("imports"), TIMEZONE="Asia/Tokyo") as gateway:
        for user in ("alice", "bob", "carol"):
            gateway.call("POST", "/v1/users", {"id": user})
        yield gateway


@pytest.fixture(scope="module")
def table():
    """Two minutes of ECG, with a clock in ticks that cannot be guessed."""
    recordings("mitdb")
    lead = mitdb("115").leads[: 120 * 360, 0]
    return ("tick;ecg\n" + "".join(f"{7 * n};{value:.3f}\n" for n, value in enumerate(lead))).encode()


TICKS = {"time_column": "tick", "time_unit": "1/2520"}


def post(gateway, user, content, **how):
    response = gateway.http.post(f"/v1/users/{user}/imports", content=content, params=how)
    assert response.status_code == 200, response.text
    return [json.loads(line) for line in response.text.splitlines()]


def minutes(gateway, user, since, count):
    return gateway.call("GET", "/v1/timeline", user=user, since=since, until=since + 60 * count)["rows"]


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def test_an_old_record_of_two_files_counts_once_and_outlasts_retention(gateway):
    command = "import", recordings("mitdb") / "115.hea", "--user", "alice", "--start", IN_2015
    (done,) = cli.json_lines(gateway.command(*command, "--json"))
    assert (done["device"], done["since"], done["new_s"]) == ("alice-files", IN_2015, done["seconds"])
    rows = minutes(gateway, "alice", IN_2015, 5)
    assert [row["worn_s"] for row in rows[1:]] == [60] * 4
    marked = [senders.board_bpm("115", 60 * n, 60 * n + 60) for n in range(5)]
    assert [row["bpm"] for row in rows] == pytest.approx(marked, abs=2)

    gateway.stop()
    gateway.start()  # which deletes what is old
    assert "Imported 0 s" in gateway.command(*command).stdout
    assert minutes(gateway, "alice", IN_2015, 5) == rows
    study = gateway.call("GET", "/v1/study", since=IN_2015, until=IN_2015 + 3600)
    assert [(row["user"], sum(row["worn_s"])) for row in study["rows"]] == [("alice", done["worn_s"])]


def test_the_command_takes_the_flags_for_tables(gateway, table, tmp_path):
    (path := tmp_path / "ticks.csv").write_bytes(table)
    flags = "--time-column", "tick", "--time-unit", "1/2520", "--start", IN_2015 - 86400, "--json"
    (done,) = cli.json_lines(gateway.command("import", path, "--user", "alice", *flags))
    assert done["seconds"] == 120


def test_a_start_in_local_time_is_read_in_the_gateways_zone(gateway):
    header = "r 1 360 10800 09:00:00 02/03/2016\nr.dat 16 400 16 0 0 0 0 ECG\n"
    samples = np.round(400 * mitdb("115").leads[:10800, 0]).astype("<i2").tobytes()
    content = zipped({"night/r.hea": header, "../r.dat": samples, "__MACOSX/._r.hea": "?"})
    assert post(gateway, "alice", content)[-1]["since"] == 1_456_876_800  # midnight in UTC


def test_it_tells_its_progress_and_no_subscriber_or_alert_hears_of_it(gateway, table):
    gateway.pair("strap", "push", "", user="bob")
    with mqtt_inbox(gateway.mqtt_port, ADMIN) as inbox:
        before, start = gateway.device("strap"), int(time.time()) - 125
        steps = post(gateway, "bob", table, device="strap", start=start, **TICKS)
        assert [step["progress"] for step in steps] == sorted(step["progress"] for step in steps)
        assert [steps[0]["state"], steps[-2]["state"], steps[-1]["state"]] == ["reading", "storing", "done"]
        assert sum(row["worn_s"] for row in minutes(gateway, "bob", start, 3)) == steps[-1]["worn_s"] > 100
        assert inbox.all("heart_rate") + inbox.all("alert") + inbox.all("wear", worn=True) == []
    assert gateway.device("strap")["wear"] == before["wear"]
    assert gateway.call("GET", "/v1/events", user="bob")["events"] == []
    assert (
        post(gateway, "carol", table, device="strap", start=IN_2015, **TICKS)[-1]["reason"] == "other_wearer"
    )


def test_it_leaves_with_its_person(gateway, table):
    gateway.call("POST", "/v1/users", {"id": "dave"})
    post(gateway, "dave", table, start=IN_2015, **TICKS)
    export = zipfile.ZipFile(io.BytesIO(gateway.http.get("/v1/users/dave/export").content))
    assert export.read("timeline.csv").count(b"2015-02-27T") == 2
    assert export.read("intervals/dave-files.csv").count(b"\n") > 100
    post(gateway, "dave", table, start=IN_2015, device="daves-strap", **TICKS)
    gateway.http.get("/v1/timeline.csv?device=dave-files")
    gateway.call("DELETE", "/v1/users/dave")
    assert "dave" not in gateway.http.get("/v1/timeline.csv").text + gateway.http.get("/v1/audit").text
    eventually(lambda: not list((gateway.data_dir / "imports").iterdir()))


def test_a_file_that_fails_names_the_cause_and_leaves_nothing(gateway, table):
    for content, how, cause in (
        (table, TICKS, "give its start"),
        (table, {**TICKS, "start": time.time() - 30}, "in the future"),
        (zipped({"a.hea": "", "b.hea": ""}), {"start": IN_2015}, "one start cannot fit"),
        (b"%PDF-1.4", {"name": "ecg.pdf"}, "ecg.pdf: this is a PDF"),
    ):
        last = post(gateway, "carol", content, **how)[-1]
        assert (last["state"], cause in last["detail"]) == ("failed", True), last
    assert "carol" not in gateway.http.get("/v1/timeline.csv").text
    assert "Cannot read nothing.csv" in gateway.command("import", "nothing.csv", "--user", "carol").stderr


def test_a_bad_request_is_refused_before_the_file_is_read(gateway):
    def status(user="carol", token=ADMIN, **how):
        path = f"/v1/users/{user}/imports"
        return gateway.http.post(path, content=b"1", params=how, headers=bearer(token)).status_code

    assert (status("nobody"), status(token=gateway.token("phone", user="carol"))) == (404, 403)
    assert {status(name="../x"), status(name=".."), status(profile="?"), status(colum="1")} == {422}


def test_a_client_that_leaves_ends_the_work(gateway, table):
    folder = gateway.data_dir / "imports"
    how = {"start": IN_2015, **TICKS}
    with gateway.http.stream("POST", "/v1/users/carol/imports", content=table, params=how):
        assert list(folder.iterdir())
    eventually(lambda: not list(folder.iterdir()))
    assert "carol" not in gateway.http.get("/v1/timeline.csv").text
