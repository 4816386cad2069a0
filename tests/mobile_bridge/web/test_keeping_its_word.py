"""The app does what it says, and leaves no dead end, in real Chromium. No test waits for signal."""

import re
import socket
import sqlite3
import time
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.rigs.browser import PHONE, check_layout, go, heading, press, refresh, visiting
from tests.rigs.gateway import ADMIN, bearer, eventually


@pytest.fixture(scope="module", autouse=True)
def people(gateway):
    for user in ("alice", "bob"):
        gateway.call("POST", "/v1/users", {"id": user, "name": user.title()})
    gateway.pair("desk", "phone", "", name="Desk")


@pytest.fixture
def page(browser, gateway):
    with visiting(browser, f"{gateway.url}/#token={ADMIN}") as page:
        expect(heading(page, "Devices")).to_be_visible()
        yield page


def store(gateway, statement, *values):
    with closing(sqlite3.connect(gateway.data_dir / "pulsegate.db", timeout=30)) as db, db:
        db.execute(statement, values)


def test_a_closed_dialog_cancels_its_wait_and_stays_for_what_cannot_be_canceled(page, gateway):
    held = []
    page.route("**/v1/discovery", lambda route: route.fulfill(json={"devices": [], "notices": []}))
    page.route("**/v1/discovery/probes", held.append)
    press(page, "Pair a sensor")
    press(page, "Enter it by hand")
    page.get_by_label("Name").fill("李明")
    expect(page.get_by_label("Id", exact=True)).to_have_value("sensor")
    page.get_by_label("Address").fill("/dev/ttyUSB9")
    press(page, "Pair")
    expect(page.get_by_text("Listening to find its format")).to_be_visible()
    with page.expect_event("requestfailed", lambda request: request.url.endswith("/probes")):
        press(page, "Close")

    go(page, "Pressure")
    press(page.get_by_role("article", name="Desk"), "Enter a cuff reading")
    page.get_by_label("Systolic").fill("120")
    page.get_by_label("Diastolic").fill("80")
    with page.expect_request("**/calibrations"):
        press(page, "Calibrate")
    page.wait_for_timeout(500)
    press(page, "Cancel")
    ending = lambda: [e for e in gateway.call("GET", "/v1/audit")["entries"] if e["action"] == "calibrate"]  # noqa: E731
    assert eventually(ending)[0]["details"] == {"reason": "canceled"}

    go(page, "Users")
    press(page, "Add a user")
    page.route(
        "**/v1/users", lambda route: held.append(route) if route.request.post_data else route.fallback()
    )
    page.keyboard.type("Søren Łukasz\n")
    page.keyboard.press("Escape")
    press(page, "Cancel")
    expect(page.get_by_role("dialog")).to_be_visible()
    held[-1].continue_()
    expect(page.get_by_role("cell", name="soren-lukasz", exact=True)).to_be_visible()


def test_a_canceled_probe_lets_go_of_its_sensor(page):
    page.route("**/v1/discovery", lambda route: route.fulfill(json={"devices": [], "notices": []}))
    with socket.create_server(("127.0.0.1", 0)) as board:
        board.settimeout(60)
        press(page, "Pair a sensor")
        press(page, "Enter it by hand")
        page.get_by_label("Name").fill("Board")
        page.get_by_label("Address").fill(f"socket://127.0.0.1:{board.getsockname()[1]}")
        with page.expect_request("**/probes"):
            press(page, "Pair")
        page.wait_for_timeout(500)
        with board.accept()[0] as link:
            press(page, "Back")
            link.settimeout(5)
            assert link.recv(1000) == b""


def test_no_raw_error_reaches_a_person(page, gateway, tmp_path):
    (tmp_path / "file").touch()
    answer = gateway.http.post("/v1/discovery/probes", json={"address": str(tmp_path / "file")})
    assert "is not a serial port. Find" in answer.json()["detail"]
    said = " ".join(
        gateway.command("serve", "--data-dir", tmp_path, PULSEGATE_TIMEZONE="Mars").stderr.split()
    )
    assert "(PULSEGATE_TIMEZONE): There is no time zone" in said
    wait = {"reason": "too_many_rejections", "detail": "Too many rejections. Try again in 2 s."}
    page.route("**/v1/tokens", lambda to: to.fulfill(status=429, json=wait))
    go(page, "Tokens")
    press(page, "Make a token")
    press(page, "Make it")
    expect(page.get_by_role("dialog")).to_contain_text("Too many rejections. Try again now.")


def test_a_form_sends_only_what_changed_and_can_change_the_address_and_options(page, gateway, tmp_path):
    gateway.pair("board", "text", tmp_path / "one", baud=9600, serial_number="A1", name="Old")
    gateway.pair("other", "text", tmp_path / "taken")
    page.goto(f"{gateway.url}/#/devices/board")
    refresh(page)
    press(page, "Edit")
    gateway.change("board", name="New", user="bob")
    page.get_by_label("Record its raw signal").check()
    page.get_by_label("Options").fill("serial_number=A1\nsignal=ppg\ncolumn = 2")
    page.get_by_label("Address").fill(str(tmp_path / "taken"))
    press(page, "Save")
    expect(page.get_by_role("dialog")).to_contain_text("already paired as 'other'")
    page.get_by_label("Address").fill(str(tmp_path / "two"))
    press(page, "Save")
    expect(page).to_have_title("New · Pulsegate")
    device = gateway.device("board")
    assert (device["name"], device["user"], device["record"]) == ("New", "bob", True)
    assert (device["address"], device["options"]) == (str(tmp_path / "two"), {"signal": "ppg", "column": "2"})

    go(page, "Users")
    press(page, "Rename: Bob")
    page.get_by_label("Name", exact=True).fill("Alice")
    press(page, "Save")
    expect(page.get_by_role("cell", name="Alice (bob)", exact=True)).to_be_visible()
    gateway.call("PATCH", "/v1/users/bob", {"name": "Bob"})


def test_a_join_code_is_withdrawn_elsewhere_or_by_closing_it(page, gateway):
    codes = lambda: [each["id"] for each in gateway.call("GET", "/v1/tokens") if each["scope"] == "join"]  # noqa: E731
    go(page, "Users")
    press(page, "Join a phone: Alice")
    expect(page.get_by_label("Join link")).to_be_visible()
    gateway.call("DELETE", f"/v1/tokens/{codes()[0]}")
    expect(heading(page, "The code was withdrawn")).to_be_visible()
    press(page, "Make a new code")
    expect(page.get_by_label("Join link")).to_be_visible()
    press(page, "Close")
    eventually(lambda: not codes())


def test_a_link_asks_first_and_signing_out_ends_every_tab_and_a_phones_token(page, gateway):
    link = f"{gateway.url}/#join={gateway.token('join', user='alice')}"
    page.goto(link)
    press(page, "Stay signed in")
    expect(page.get_by_role("link", name="Tokens")).to_be_visible()
    other = page.context.new_page()
    other.goto(link)
    press(other, "Use the link")
    expect(page.locator(".who")).to_have_text("Alice")
    token = page.evaluate("localStorage['pulsegate.token.v1']")
    press(other, "Sign out")
    press(other.get_by_role("dialog"), "Sign out")
    for tab in (page, other):
        expect(heading(tab, "Sign in")).to_be_visible()
    expect(other.get_by_text("no longer works")).to_have_count(0)
    assert gateway.http.get("/v1/me", headers=bearer(token)).status_code == 401


def test_waits_count_down_and_a_locked_sensor_is_unlocked(page, gateway):
    lock = "INSERT INTO lockouts (subject, failures, failed_at) VALUES (?, ?, ?)"
    store(gateway, lock, "device:desk", 50, 0)
    assert "--unlock desk" in " ".join(gateway.command("devices").stdout.split())
    go(page, "Users")
    store(gateway, lock, "user:bob", 5, time.time())
    refresh(page)
    timer = page.get_by_role("timer")
    expect(timer).to_have_text(re.compile(r", wait \d+ s"))
    expect(timer).not_to_have_text(timer.text_content(), timeout=5000)
    go(page, "Devices")
    press(page, "Unlock: Desk")
    expect(page.get_by_role("status", name="Locked sensors")).to_be_hidden()
    assert gateway.device("desk")["lockout"] is None


def test_a_reload_hides_no_running_enrollment_and_no_ended_session(page, gateway):
    columns = (
        "id, user_id, device_id, token_id, source, started_at, expires_at, lease_until, ended_at, reason"
    )
    ended = "'old', 'alice', 'desk', '', 'phone', ?1 - 60, ?1, ?1, ?1, 'unconfirmed'"
    store(gateway, f"INSERT INTO sessions ({columns}) VALUES ({ended})", time.time())
    gateway.pair("chest")
    page.goto(f"{gateway.url}/#/identity")
    page.reload()
    expect(page.get_by_role("listitem")).to_contain_text("too poor to recognize its user")
    capture = gateway.start_enrolling("alice", "chest")
    refresh(page)
    expect(page.get_by_text("An enrollment of Alice is running on chest.")).to_be_visible()
    press(page, "Cancel it")
    assert gateway.result(capture)["state"] == "canceled"
    capture = gateway.start_enrolling("alice", "chest")
    page.reload()
    press(page, "Show it")
    expect(page.get_by_role("progressbar")).to_be_visible()
    press(page, "Cancel")
    assert gateway.result(capture)["state"] == "canceled"
    gateway.call("DELETE", "/v1/devices/chest")


def test_logging_in_again_after_anyone_identifies_again(page, gateway):
    asked = []
    session = {
        "id": "s",
        "active": False,
        "user": "bob",
        "device": "desk",
        "started_at": 0,
        "reason": "not_worn",
    }

    def accept(route):
        asked.append(route.request.post_data_json["user"])
        result = {"kind": "authentication", "device": "desk", "state": "accepted", "user": "bob"}
        route.fulfill(json={"id": str(len(asked)), **result, "session": session})

    def enrolled(route):
        route.fulfill(json=[{**user, "enrollments": 1} for user in gateway.call("GET", "/v1/users")])

    page.route("**/v1/authentications", accept)
    page.route("**/v1/users", enrolled)
    go(page, "Identity")
    refresh(page)
    page.get_by_label("User").select_option("")
    press(page, "Log in")
    with page.expect_response("**/v1/authentications"):
        press(page, "Log in again")
    assert asked == [None, None]


def test_a_relay_in_use_is_not_the_first_choice(page, gateway):
    def in_use(route):
        busy = lambda each: {**each, "status": {**each["status"], "state": "streaming"}}  # noqa: E731
        route.fulfill(json=list(map(busy, gateway.call("GET", "/v1/devices"))))

    go(page, "Bridge")
    expect(page.get_by_label("Relay to")).to_have_value("desk")
    page.route("**/v1/devices", in_use)
    refresh(page)
    expect(page.get_by_label("Relay to")).to_contain_text("Desk (in use)")
    expect(page.get_by_label("Relay to")).to_have_value("")


def test_a_phone_has_its_events_and_no_error_on_a_shared_sensor(browser, gateway):
    gateway.pair("hall", "push", "")
    with visiting(browser, f"{gateway.url}/#token={gateway.token('phone', user='alice')}", **PHONE) as phone:
        go(phone, "hall")
        expect(phone.get_by_text("This sensor is shared")).to_be_visible()
        go(phone, "History")
        phone.get_by_label("Events", exact=True).select_option("alert")
        expect(heading(phone, "No such events")).to_be_visible()
        check_layout(phone)


def test_a_phone_gets_nothing_of_another_user_and_ends_no_other_token(gateway):
    alices = bearer(gateway.token("phone", user="alice"))
    bobs = gateway.call("POST", "/v1/tokens", {"scope": "phone", "user": "bob"})["id"]
    for route in ("GET /v1/events?user=bob", "GET /v1/overview?user=bob", f"DELETE /v1/tokens/{bobs}"):
        assert gateway.http.request(*route.split(), headers=alices).status_code == 403


def test_revoking_the_token_in_use_warns(browser, gateway):
    with visiting(browser, f"{gateway.url}/#token={gateway.token('admin', name='Mine')}") as page:
        go(page, "Tokens")
        press(page, "Revoke: Mine")
        expect(page.get_by_role("dialog")).to_contain_text("you will be signed out")
