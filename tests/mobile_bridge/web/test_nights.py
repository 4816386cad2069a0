"""A week of a strap's nights, the last one irregular in part: in the app, and in its wearer's export."""

import csv
import io
import re
import time
import zipfile

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.rigs.browser import PHONE, check_layout, go, press, visiting
from tests.rigs.gateway import Gateway, eventually

DAY_S = 86400
LAST_NIGHT = (time.time() // DAY_S - 1) * DAY_S - 3600  # 23:00 UTC, the evening before yesterday


def steady_ms(swing_ms):
    return 1000 + swing_ms * np.sin(1.3 * np.arange(900))


NIGHTS_MS = {
    **{LAST_NIGHT - ago * DAY_S: steady_ms(47) for ago in (4, 3, 2, 1)},
    LAST_NIGHT - 4.75 * DAY_S: steady_ms(47),  # 05:00, which belongs to the night before those
    LAST_NIGHT: steady_ms(35),
    LAST_NIGHT + 3600: 800 * np.random.default_rng(0).lognormal(0, 0.2, 900),
}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("nights"), NIGHT_HOURS="22:00-06:00") as gateway:
        gateway.call("POST", "/v1/users", {"id": "alice"})
        gateway.pair("strap", "push", "", user="alice")
        for start, rr_ms in sorted(NIGHTS_MS.items()):
            batch = {
                "signal": "rr",
                "t_ms": (1000 * start + rr_ms.cumsum()).tolist(),
                "values": rr_ms.tolist(),
            }
            eventually(lambda: gateway.http.post("/v1/devices/strap/samples", json=batch).is_success)  # noqa: B023
        days = lambda: gateway.call("GET", "/v1/days", user="alice", tz="UTC")["rows"]  # noqa: E731
        eventually(lambda: sum(day["night_irregular_s"] for day in days()) > 660, 90, every_s=0.5)
        yield gateway


def test_the_app_shows_irregular_time_and_each_night_against_the_usual(browser, gateway):
    url = f"{gateway.url}/#token={gateway.token('phone', user='alice')}"
    with visiting(browser, url, timezone_id="UTC", **PHONE) as phone:
        go(phone, "History")
        night = phone.get_by_role("table", name="Days").get_by_role("row", name="irregular")
        expect(night).to_contain_text(re.compile(r"30 ms \(irregular rhythm for 1[12] min\)"))
        expect(night).to_contain_text(re.compile(r"−2[56]% \(usually 40 ms\)"))
        panel = phone.get_by_role("region", name="Timeline")
        press(panel, "Week")
        expect(panel).to_contain_text(re.compile("Irregular rhythm 1[12] min.*not a diagnosis"))
        check_layout(phone)


def test_a_persons_export_has_their_intervals_and_the_bands(gateway):
    archive = zipfile.ZipFile(io.BytesIO(gateway.http.get("/v1/users/alice/export").content))
    beats, minutes = (
        list(csv.DictReader(archive.read(name).decode().splitlines()))
        for name in ("intervals/strap.csv", "timeline.csv")
    )
    night = [beat for beat in beats if 0 < float(beat["time_s"]) - LAST_NIGHT < 1000]
    assert [float(beat["rr_ms"]) for beat in night] == pytest.approx(steady_ms(35)[-len(night) :], abs=0.06)
    assert len(night) >= 899 and {beat["kind"] for beat in night} == {"normal"}
    by_time = {int(minute["t"]) - LAST_NIGHT: minute for minute in minutes}
    assert float(by_time[600]["hf_ms2"]) == pytest.approx(35**2 / 2, rel=0.1)
    assert (by_time[4200]["hf_ms2"], by_time[4200]["hrv_missing"]) == ("", "irregular_rhythm")
