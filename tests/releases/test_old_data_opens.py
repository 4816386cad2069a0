import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from gateway.store.database import revisions
from gateway.store.vault import Vault
from processors.pressure.calibration import PressureCalibration
from tests.rigs.gateway import Gateway, eventually

RELEASED = sorted(dump.name for dump in Path(__file__).parent.glob("[0-9]*"))


def test_the_newest_format_has_a_dump():
    assert RELEASED[-1] == revisions()[-1]


@pytest.mark.parametrize("revision", RELEASED)
def test_what_a_release_stored_opens_whole(tmp_path, revision):
    dump, data = Path(__file__).with_name(revision), tmp_path / "data"
    facts = json.loads((dump / "facts.json").read_text())
    data.mkdir()
    for name, content in facts["files"].items():
        (data / name).write_text(content)
    with closing(sqlite3.connect(data / "pulsegate.db")) as db:
        db.executescript((dump / "database.sql").read_text(encoding="utf-8"))
        db.executescript("UPDATE enrollments SET model = 'earlier'")  # its recording alone must be enough

    with (
        Gateway(tmp_path, HISTORY_DAYS="36500", TIMELINE_DAYS="36500", ALERT_SILENT_S="0") as gateway,
        closing(sqlite3.connect(data / "pulsegate.db")) as db,
    ):
        (alice,) = gateway.call("GET", "/v1/users")
        assert (alice["name"], alice["enrollments"]) == ("Alice Å", 1)
        eventually(lambda: gateway.device("desk")["worn"])
        assert (gateway.device("desk")["name"], gateway.device("watch")["user"]) == ("Front desk", "alice")
        assert gateway.call("GET", "/v1/keys") == facts["keys"]
        assert gateway.call("GET", f"/v1/sessions/{facts['session']}")["reason"] == "gateway_stopped"
        results = [event["result"] for event in gateway.call("GET", "/v1/events", type="auth")["events"]]
        assert results == ["session_ended", "accepted", "enrolled"]
        assert gateway.authenticate("desk", "alice", facts["token"])["state"] == "accepted"

        wear = gateway.call("GET", "/v1/events", type="wear", user="alice", device="watch")["events"]
        assert wear[-1] == gateway.call("GET", "/v1/events", device="watch")["events"][-1]
        if revision >= "0002":
            span = facts["timeline"]["span"]
            rows, released = gateway.call("GET", "/v1/timeline", **span)["rows"], facts["timeline"]["rows"]
            assert [{name: row[name] for name in released[0]} for row in rows] == released
            assert gateway.call("GET", "/v1/alerts") == facts["alerts"] != []
            whole = {**span, "until": span["since"] + 660, "step": 660}
            eventually(lambda: gateway.call("GET", "/v1/timeline", **whole)["rows"][0]["worn_s"] == 120)
            study = gateway.call("GET", "/v1/study", by="device", since=span["since"], until=whole["until"])
            assert sum(study["rows"][-1]["worn_s"]) == 120

        if "recovery_code" in facts:
            assert gateway.call("GET", "/v1/webhooks") == facts["webhooks"] != []
            stored = facts["audit"]["entries"]
            assert gateway.call("GET", "/v1/audit")["entries"][-len(stored) :] == stored != []
            proof = {"recovery_code": facts["recovery_code"]}
            gateway.call("POST", "/v1/users/alice/unlock", proof, facts["phone"])

        (sealed,) = db.execute("SELECT value FROM calibrations").fetchone()
        calibration = PressureCalibration.from_bytes(
            Vault(data / "encryption.key").open(sealed, "calibration:alice")
        )
        assert (calibration.cuff.systolic, calibration.cuff.diastolic) == (121, 79)
