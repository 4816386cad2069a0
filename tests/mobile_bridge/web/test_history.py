"""The pages about the past, in real Chromium, on samples that were uploaded late."""

import csv
import re
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from gateway.sensors.simulation.ecg import EcgGenerator
from tests.rigs.browser import PHONE, check_layout, go, heading, press, visiting
from tests.rigs.gateway import ADMIN, Gateway, eventually

DAY_S = 86400
# 02:00 UTC on the day before yesterday, and then four minutes worn, ten without samples, and four worn.
START = (time.time() // DAY_S - 2) * DAY_S + 7200
DATE = datetime.fromtimestamp(START, UTC).date().isoformat()
RATE_HZ = 100


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("past"), VALID_DAY_HOURS="0.1") as gateway:
        for user in ("alice", "bob"):
            gateway.call("POST", "/v1/users", {"id": user, "name": user.title()})
        gateway.pair("strap", "push", "", user="alice", record=True)
        for start, bpm in ((START, 60), (START + 840, 100)):
            values = EcgGenerator("alice", rate_hz=RATE_HZ, bpm=bpm, seed=1).read(240 * RATE_HZ)
            t_ms = 1000 * (start + np.arange(len(values)) / RATE_HZ)
            for times, part in zip(np.split(t_ms, 2), np.split(values, 2), strict=True):
                batch = {"signal": "ecg", "t_ms": times.tolist(), "values": part.tolist(), "battery": 9}
                eventually(lambda: gateway.http.post("/v1/devices/strap/samples", json=batch).is_success)  # noqa: B023
        minutes = lambda: gateway.call("GET", "/v1/timeline", user="alice", since=START, until=START + 1200)  # noqa: E731
        eventually(lambda: sum(row["worn_s"] for row in minutes()["rows"]) > 450, 90, every_s=0.5)
        yield gateway


@pytest.fixture
def page(browser, gateway):
    with visiting(browser, f"{gateway.url}/#token={ADMIN}", timezone_id="UTC") as page:
        yield page


def saved_rows(page, button):
    with page.expect_download() as download:
        press(page, button)
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_study_leads_to_a_day_whose_chart_zooms_and_shows_its_gap(page):
    go(page, "Study")
    row = page.get_by_role("row", name="Alice")
    expect(row.get_by_role("cell").last).to_have_text("1")
    days = [line for line in saved_rows(page, "Days as CSV") if line["valid"] == "true"]
    assert [(line["user"], line["date"]) for line in days] == [("alice", DATE)]
    row.get_by_role("link", name="0.1").click()

    panel = page.get_by_role("region", name="Timeline")
    expect(panel).to_contain_text("Worn 8 min")
    chart = panel.get_by_role("img")
    assert chart.locator(".lane-rate .mean").get_attribute("d").count("M") == 2
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()

    def move_to(share):
        page.mouse.move(box["x"] + 34 + share * (box["width"] - 34), box["y"] + 90)

    move_to(1.5 / 24)
    page.mouse.down()
    move_to(3 / 24)
    page.mouse.up()
    expect(panel).to_contain_text(re.compile(r"1:(29|30|31)\sAM to (2:59|3:0[01])\sAM"))
    for minute, said in (
        (32.5, r"(5[7-9]|6[0-3]) bpm"),
        (39.5, "no samples"),
        (46.5, r"(9[6-9]|10[0-4]) bpm"),
    ):
        move_to(minute / 90)
        expect(panel.locator(".values")).to_contain_text(re.compile(f"AM · {said}"))
    assert 7 <= len(saved_rows(page, "CSV")) <= 9
    expect(page.get_by_role("table", name="Days")).to_contain_text("Valid day")


def test_history_is_filtered_by_date_and_by_the_wearer(page):
    go(page, "History")
    page.get_by_label("User", exact=True).select_option("alice")
    page.get_by_label("From").fill(DATE)
    page.get_by_label("To", exact=True).fill(DATE)
    events = page.get_by_role("table", name="Events")
    expect(events.get_by_text("Alert raised")).to_have_count(0)
    expect(events.get_by_text("Worn", exact=True)).to_have_count(2)
    assert {line["user"] for line in saved_rows(page, "Export CSV")} == {"alice"}
    expect(events.get_by_role("row", name="Worn").first).to_contain_text("Alice")
    page.get_by_label("User", exact=True).select_option("bob")
    expect(heading(page, "No such events")).to_be_visible()


def test_a_phone_has_a_tab_for_its_own_history_and_none_for_what_is_off(browser, gateway):
    for user, worn in (("alice", "Worn 8 min"), ("bob", "Worn 0 s")):
        with visiting(browser, f"{gateway.url}/#token={gateway.token('phone', user=user)}", **PHONE) as phone:
            tabs = phone.get_by_role("navigation").get_by_role("link")
            expect(tabs).to_have_text(["Devices", "History", "Identity", "Bridge"])
            go(phone, "History")
            expect(phone.get_by_role("region", name="Timeline")).to_contain_text(worn)
            check_layout(phone)


def test_a_recording_is_saved_and_deleted(page, gateway):
    go(page, "Recordings")
    name = eventually(lambda: gateway.call("GET", "/v1/recordings"))[0]["name"]
    with page.expect_download() as download:
        press(page, f"Download: {name}")
    assert download.value.suggested_filename == f"strap-{name}"
    assert download.value.path().stat().st_size > 1000
    press(page, f"Delete: {name}")
    press(page.get_by_role("dialog"), "Delete")
    expect(page.get_by_role("button", name=f"Delete: {name}")).to_have_count(0)
    assert name not in [each["name"] for each in gateway.call("GET", "/v1/recordings")]


def test_many_devices_make_a_sortable_table_under_their_alerts(page, gateway):
    for number in range(1, 31):
        gateway.pair(f"watch-{number}", "galaxy-watch", "")
    page.reload()
    expect(page.get_by_role("status", name="Alerts")).to_contain_text("strap: The battery is low")
    names = page.get_by_role("table", name="Devices").get_by_role("link")
    expect(names).to_have_text(["strap", *(f"watch-{number}" for number in range(1, 31))])
    press(page, "Device")
    expect(names.first).to_have_text("watch-30")
    press(page, "Battery")
    expect(page.get_by_role("row").nth(1)).to_contain_text(re.compile(r"strap.*Alice.*9%"))
    assert page.evaluate("document.documentElement.scrollHeight") < 2200
    page.set_viewport_size(PHONE["viewport"])
    check_layout(page)
