"""Figures are the same for every viewer, and stale ones say so, in real Chromium, on a stored timeline."""

import csv
import io
import re
import signal
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect
from sqlalchemy import NullPool, create_engine
from sqlalchemy.orm import Session

from gateway.history import timeline
from gateway.history.days import Calendar
from gateway.history.overview import awaits_upload
from gateway.history.seconds import Second
from gateway.people.assignments import Assignments
from gateway.sensors import uploads
from tests.mobile_bridge.web.test_history import saved_rows
from tests.rigs.browser import PHONE, check_layout, go, heading, press, refresh, visiting
from tests.rigs.gateway import ADMIN, Gateway

PARIS = ZoneInfo("Europe/Paris")
DATE = datetime.now(PARIS).date() - timedelta(3)
START = int(datetime.combine(DATE, time(23), PARIS).timestamp())  # in Tokyo it is the next day
WORN_S = 3580


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    """Alice wears two devices for just under a valid day. A third of her minutes have a high RMSSD."""
    with Gateway(tmp_path_factory.mktemp("figures"), TIMEZONE="Europe/Paris", VALID_DAY_HOURS="1") as gateway:
        for user, name, device in (
            ("alice", "Alice", "strap"),
            ("alice", None, "watch"),
            ("bob", "Bob", "ring"),
        ):
            if name:
                gateway.call("POST", "/v1/users", {"id": user, "name": name})
            gateway.pair(device, "push", "", user=user)
        hour = [
            Second(START + at, worn=True, good=True, bpm=60, hrv_ms=(80 if at // 60 % 3 else 20, 50))
            for at in range(3600)
        ]
        seconds = {("strap", False): hour[:WORN_S], ("watch", False): hour[:WORN_S], ("ring", False): hour}
        engine = create_engine(f"sqlite:///{gateway.data_dir}/pulsegate.db", poolclass=NullPool)
        with Session(engine) as db, db.begin():
            timeline.store(db, seconds, Assignments(db))
        yield gateway


@pytest.fixture
def page(browser, gateway):
    with visiting(browser, f"{gateway.url}/#token={ADMIN}", timezone_id="Asia/Tokyo") as page:
        expect(heading(page, "Devices")).to_be_visible()
        yield page


def test_the_study_has_the_gateways_days_and_counts_no_time_twice(page, gateway):
    go(page, "Study")
    expect(page.get_by_text("in Europe/Paris time")).to_be_visible()
    worn = [line for line in saved_rows(page, "Days as CSV") if line["worn_s"] != "0"]
    assert [list(line.values()) for line in worn] == [
        ["alice", "", str(DATE), str(WORN_S), "false", "Alice", "Europe/Paris"],
        ["bob", "", str(DATE), "3600", "true", "Bob", "Europe/Paris"],
    ]
    exported = csv.DictReader(io.StringIO(gateway.command("export", "-", "--by-user").stdout))
    for minutes in (saved_rows(page, "Minutes as CSV"), exported):
        assert sum(int(line["worn_s"]) for line in minutes if line["user"] == "alice") == WORN_S

    page.get_by_label("From").fill(str(DATE))
    page.get_by_label("Order").select_option("most")
    names = page.locator("tbody th a")
    expect(names).to_have_text(["Bob", "Alice"])
    go(page, "Alice")
    expect(page.get_by_role("table", name="Days")).to_contain_text("59 min")
    page.go_back()
    expect(page.get_by_label("From")).to_have_value(str(DATE))
    expect(names).to_have_text(["Bob", "Alice"])


def test_one_night_has_one_median_under_every_span(page, gateway):
    page.goto(f"{gateway.url}/#/study/user/alice/no-date")
    panel = page.get_by_role("region", name="Timeline")
    for span in ("Month", "Year", "Week"):
        with page.expect_response("**/v1/overview?*"):
            press(panel, span)
        expect(panel).to_contain_text("Median RMSSD80 ms")
    press(panel, "Night")
    for _ in range(2):
        expect(panel).to_contain_text(re.compile(r"8:00\sPM to .*, 10:00\sAM \(Europe/Paris\)"))
        before = panel.locator(".movers p").inner_text()
        press(panel, "Earlier")
        expect(panel.locator(".movers p")).not_to_have_text(before)


def test_a_timeline_says_when_it_is_partial_or_missing(page, gateway):
    page.goto(f"{gateway.url}/#/study/user/alice")
    panel = page.get_by_role("region", name="Timeline")
    overview = {**gateway.call("GET", "/v1/overview", user="alice"), "awaits_upload": True}
    page.route("**/v1/overview?*", lambda route: route.fulfill(json=overview))
    press(panel, "Day")
    expect(panel).to_contain_text("these figures are not final")
    page.route("**/v1/timeline?*", lambda route: route.abort())
    press(panel, "Hour")
    expect(panel).to_contain_text("The timeline cannot be loaded.")
    expect(panel.get_by_text("Worn 0 s", exact=True)).to_be_hidden()


def test_every_page_follows_a_new_name(page, gateway):
    for place in ("history", "recordings", "study/device/ring"):
        page.goto(f"{gateway.url}/#/{place}")
        gateway.change("ring", name=f"Ring of {place}")
        refresh(page)
        expect(page.get_by_role("main")).to_contain_text(f"Ring of {place}")
    expect(page).to_have_title("Ring of study/device/ring · Pulsegate")


def test_a_frozen_gateway_is_not_shown_as_streaming(page, gateway):
    gateway.pair("desk")
    card = page.get_by_role("article", name="desk")
    expect(card).to_contain_text("Streaming")
    gateway.process.send_signal(signal.SIGSTOP)
    try:
        expect(card).to_contain_text(re.compile(r"No news for \d+ s"))
    finally:
        gateway.process.send_signal(signal.SIGCONT)
    expect(card).to_contain_text("Streaming")
    gateway.call("DELETE", "/v1/devices/desk")


def test_hrv_shows_its_age_and_goes_with_the_sensor(page, gateway):
    device = gateway.device("strap")
    device["status"]["state"] = "streaming"
    figures = {"rmssd_ms": 42, "sdnn_ms": 50, "pnn50": 9, "rhythm": "regular", "excluded": 0}
    recent = {"events": [{"type": "hrv", "t": datetime.now().timestamp() - 10, **figures}]}
    page.route("**/v1/devices", lambda route: route.fulfill(json=[{**device, "signals": ["rr"]}]))
    page.route("**/recent", lambda route: route.fulfill(json=recent))
    page.goto(f"{gateway.url}/#/devices/strap")
    page.reload()
    panel = page.locator("section", has=heading(page, "Heart rate variability"))
    expect(page.get_by_role("table", name="Days")).to_be_visible()
    panel.scroll_into_view_if_needed()
    expect(panel).to_contain_text(re.compile(r"RMSSD42 ms.*Measured \d+ (s|min) ago"))
    device["status"]["state"] = "offline"
    refresh(page)
    expect(panel).not_to_contain_text("42 ms", timeout=20_000)


def test_an_upload_counts_as_awaited_only_within_its_span(monkeypatch):
    monkeypatch.setattr(uploads, "backlog", lambda _: [uploads.Backlog("strap", True, 1, 9, 1000, 2000)])
    assert awaits_upload(None, ["strap"], 1500, 3000, now=5000)
    assert not awaits_upload(None, ["ring"], 1500, 3000, now=5000)
    assert not awaits_upload(None, ["strap"], 2500, 3000, now=5000)
    assert not awaits_upload(None, ["strap"], 0, 3000, now=1010)  # live points


def test_large_text_on_a_phone_overlaps_nothing(browser, gateway):
    overflowing = (
        "all => all.filter(each => each.scrollWidth > each.clientWidth + 1).map(each => each.textContent)"
    )
    with visiting(browser, f"{gateway.url}/#token={ADMIN}", **PHONE) as phone:
        expect(heading(phone, "Devices")).to_be_visible()
        phone.evaluate("document.documentElement.style.fontSize = '200%'")
        for place, title in (("tokens", "Tokens"), ("study/user/bob", "Bob")):
            phone.goto(f"{gateway.url}/#/{place}")
            expect(heading(phone, title)).to_be_visible()
            assert phone.locator("nav a, .segments button").evaluate_all(overflowing) == []
            check_layout(phone)


@pytest.mark.parametrize(
    ("zone", "date"),
    [("Europe/Paris", "2026-03-29"), ("America/Santiago", "2026-09-06"), ("America/Havana", "2026-11-01")],
)
def test_a_day_on_which_the_clocks_change_has_the_gateways_bounds(page, zone, date):
    script = """async ([zone, date]) => {
        const { useZone, startOf, dayAt } = await import("/app/ui/dates.js");
        useZone(zone);
        return [startOf(date), dayAt(startOf(date), 1)];
    }"""
    calendar = Calendar([datetime.fromisoformat(date).date()], ZoneInfo(zone))
    assert page.evaluate(script, [zone, date]) == [60 * minute for minute in calendar.midnights()]
