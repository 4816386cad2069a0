"""A carer and another service are told by a real gateway, set up from the command line."""

import json
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from standardwebhooks import Webhook

from gateway.sensors.simulation.ppg import PpgGenerator
from tests.rigs.gateway import Gateway, eventually
from tests.rigs.receivers import http_receiver, smtp_receiver

PPG = np.concatenate(
    [
        PpgGenerator("alice", placement=place, seed=1).read(25 * s)[0]
        for place, s in (("worn", 60), ("desk", 96))
    ]
)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("told"), TIMEZONE="Asia/Tokyo") as gateway:
        gateway.call("POST", "/v1/users", {"id": "alice", "name": "Alice"})
        for device in ("watch", "spare"):
            gateway.pair(device, "push", "", user="alice")
        yield gateway


def run(gateway, *arguments):
    result = gateway.command(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def upload(gateway, device, start):
    batch = {"t_ms": 1000 * start, "rate": 25, "values": PPG.tolist()}
    gateway.call("POST", f"/v1/devices/{device}/samples", batch)


def test_a_late_upload_that_ends_off_the_wrist_is_told_even_across_a_crash(gateway):
    start = (int(time.time()) - 7200) // 60 * 60 + 20
    with http_receiver() as http, smtp_receiver() as smtp:
        http.statuses["/site"] = 503
        secret = run(gateway, "webhooks", "--add", f"http://{http.address}/site", "--device", "watch").strip()
        mail = f"mailto://{smtp.address}?from=gate@example.org&to=carer@example.org"
        carer = json.loads(run(gateway, "notifications", "--add", mail, "--user", "alice", "--json"))
        assert "1 min" in run(gateway, "alert-delays", "--user", "alice", "--not-worn", "1m")
        gateway.call("PATCH", "/v1/devices/spare/alert-delays", {"alert_not_worn_s": 4 * 3600})
        upload(gateway, "spare", start), upload(gateway, "watch", start)
        eventually(lambda: gateway.call("GET", "/v1/webhooks")[0]["last_failure"])
        gateway.kill()
        del http.statuses["/site"]
        gateway.start()
        eventually(lambda: smtp.got and b'"alert"' in http.got[-1].body, 120)
        assert "status 503" in run(gateway, "webhooks")
        run(gateway, "notifications", "--test", carer["id"])

    sent = {post.headers["webhook-id"]: Webhook(secret).verify(post.body, post.headers) for post in http.got}
    stored = gateway.call("GET", "/v1/events", device="watch")["events"]
    assert sorted((each["data"] for each in sent.values()), key=lambda event: -event["t"]) == stored
    assert [alert["device"] for alert in gateway.call("GET", "/v1/alerts")] == ["watch"]
    told, test = (mail.get_body(["plain"]).get_content() for mail in smtp.got)
    laid_down = datetime.fromtimestamp(start + 60, ZoneInfo("Asia/Tokyo"))
    assert (
        told.startswith(f'Alice\'s sensor "watch" has not been worn since {laid_down:%H:%M}')
        and "test" in test
    )

    failed = gateway.command("notifications", "--test", carer["id"])
    assert failed.returncode == 1 and "Cannot connect" in failed.stderr
    assert "Nobody is told" in run(gateway, "notifications", "--remove", carer["id"])
    assert "example.org" not in gateway.log


def test_an_alert_ends_for_the_person_for_whom_it_began(gateway):
    def told(user):
        return [
            json.loads(post.body)["message"].split(" at ")[0].split(",")[0] for post in http.at(f"/{user}")
        ]

    def send(battery):
        gateway.call(
            "POST", "/v1/devices/lent/samples", {"signal": "bpm", "values": [60], "battery": battery}
        )

    with http_receiver() as http:
        for user in ("carol", "dave"):
            gateway.call("POST", "/v1/users", {"id": user})
            gateway.call("POST", "/v1/notifications", {"url": f"json://{http.address}/{user}", "user": user})
        gateway.pair("lent", "push", "", user="carol")
        eventually(lambda: send(5) or told("carol"))
        gateway.change("lent", user="dave")
        eventually(lambda: told("dave"))
        eventually(lambda: send(90) or told("dave")[1:])
        eventually(lambda: send(5) or told("dave")[2:])
        gateway.call("DELETE", "/v1/devices/lent")
        eventually(lambda: told("dave")[3:])
    assert told("carol") == [
        'carol\'s sensor "lent" has a low battery',
        "carol's sensor \"lent\" has had its alert 'low battery' called off",
    ]
    assert told("dave") == [
        'dave\'s sensor "lent" has a low battery',
        'dave\'s sensor "lent" no longer has a low battery',
        'dave\'s sensor "lent" has a low battery',
        "dave's sensor \"lent\" has had its alert 'low battery' called off",
    ]
