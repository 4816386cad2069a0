"""Keeps what today's gateway stores, for later releases to open: `python -m tests.releases.dump`.

Everything in a dump is simulated, and its key and token protect nothing.
"""

import json
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

from gateway.sensors.simulation.ppg import PpgGenerator
from gateway.store.database import revisions
from tests.rigs.gateway import Gateway, eventually


def upload(gateway, start, **fields):
    values = PpgGenerator("alice", seed=1).read(1500).ppg.tolist()
    batch = {"t_ms": [1000 * start + 40 * at for at in range(1500)], "values": values, **fields}
    gateway.call("POST", "/v1/devices/wrist/samples", batch)


def main():
    target = Path(__file__).with_name(revisions()[-1])
    target.mkdir()
    with tempfile.TemporaryDirectory() as folder, Gateway(Path(folder), "--blood-pressure") as gateway:
        gateway.call("POST", "/v1/users", {"id": "alice", "name": "Alice Å"})
        gateway.pair("desk", person="alice", name="Front desk")
        gateway.pair("watch", address="ppg", person="alice", user="alice")
        gateway.enroll("alice", "desk")
        login = gateway.authenticate("desk", "alice")
        gateway.call(
            "POST", "/v1/users/alice/calibrations", {"device": "watch", "systolic": 121, "diastolic": 79}
        )
        gateway.pair("wrist", "push", "", user="alice")
        start = (int(time.time()) - 7200) // 60 * 60
        upload(gateway, start, battery=7)
        span = {"device": "wrist", "since": start, "until": start + 60}
        eventually(lambda: gateway.call("GET", "/v1/timeline", **span)["rows"][0]["worn_s"] == 60)
        hook = {"url": f"{gateway.url}/unused", "types": ["alert"], "device": "desk"}
        gateway.call("POST", "/v1/webhooks", hook)
        codes = gateway.call("POST", "/v1/users/alice/recovery-codes")["codes"]
        upload(gateway, start + 600)  # which still waits when the gateway stops
        facts = {
            "timeline": {"span": span, "rows": gateway.call("GET", "/v1/timeline", **span)["rows"]},
            "alerts": gateway.call("GET", "/v1/alerts"),
            "token": gateway.token("verify"),
            "session": login["session"]["id"],
            "keys": gateway.call("GET", "/v1/keys"),
            "recovery_code": codes[0],
            "phone": gateway.token("phone", user="alice"),
            "webhooks": gateway.call("GET", "/v1/webhooks"),
            "audit": gateway.call("GET", "/v1/audit"),
        }
        gateway.stop()
        with closing(sqlite3.connect(gateway.data_dir / "pulsegate.db")) as db:
            (target / "database.sql").write_text("\n".join(db.iterdump()) + "\n", encoding="utf-8")
        facts["files"] = {
            name: (gateway.data_dir / name).read_text() for name in ("encryption.key", "gateway-id")
        }
    (target / "facts.json").write_text(json.dumps(facts, indent=2) + "\n")


if __name__ == "__main__":
    main()
