"""The dashboard and the admin's pages, in real Chromium."""

import csv
import re

import pytest
from playwright.sync_api import expect

from gateway.sensors.drivers import DRIVERS
from gateway.sensors.simulation.ecg import EcgGenerator
from processors.pressure.chain import HONESTY, NOTICE
from tests.rigs.browser import PHONE, check_layout, go, heading, press, visiting
from tests.rigs.faults import full_disk
from tests.rigs.gateway import ADMIN, eventually
from tests.rigs.serial_board import SerialBoard

MARKUP = '<img src=x onerror="document.title=1">'
FORMULA = '=1+1,"é"'
_COUNT_COLORS = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const counts = { line: 0, marks: 0 };
    for (let at = 0; at < data.length; at += 4) {
        if (data[at + 3] > 200) counts[data[at] > 2 * data[at + 1] ? "marks" : "line"]++;
    }
    return counts;
}"""


@pytest.fixture
def page(browser, gateway):
    """An admin's, on a gateway that is emptied afterwards."""
    with visiting(browser, f"{gateway.url}/#token={ADMIN}") as page:
        yield page
    for kind in ("devices", "users", "tokens"):
        for each in gateway.call("GET", f"/v1/{kind}"):
            gateway.call("DELETE", f"/v1/{kind}/{each['id']}")


def test_a_board_is_found_paired_shown_and_removed(page, gateway, tmp_path):
    expect(heading(page, "Nothing is paired yet")).to_be_visible()
    assert ADMIN not in page.url
    with SerialBoard(tmp_path / "tty", rate_hz=250) as board:
        board.play(EcgGenerator("alice", rate_hz=250, bpm=70, seed=1).read(30_000), rate_hz=250)
        # A scan lists no pseudo-terminal, so its answer alone is made up.
        found = {"link": "serial", "address": str(board.path), "name": "Arduino Uno", "driver": "ad8232"}
        answer = {"devices": [{**found, "paired_as": None}], "notices": ["No Bluetooth here."]}
        page.route("**/v1/discovery", lambda route: route.fulfill(json=answer))
        press(page, "Pair a sensor")
        expect(page.get_by_text("No Bluetooth here.")).to_be_visible()
        page.get_by_role("button", name="Arduino Uno").click()
        kinds = page.get_by_label("Kind of sensor").evaluate("select => [...select].map(each => each.value)")
        assert set(kinds) == {"", *DRIVERS}
        press(page, "Pair")

        card = page.get_by_role("article", name="Arduino Uno")
        expect(card).to_contain_text("AD8232 board")
        expect(card).to_contain_text(re.compile(r"Heart rate [67]\d bpm"))
        colors = lambda: card.locator("canvas").evaluate(_COUNT_COLORS)  # noqa: E731
        eventually(lambda: colors()["line"] > 300 and colors()["marks"] > 40, every_s=0.5)
        go(page, "Enroll someone")
        press(page, "Add a user")
        page.keyboard.type("Alice\n")
        expect(page.get_by_role("button", name="Enroll", exact=True)).to_be_enabled()
        go(page, "Devices")
        card.get_by_role("link").click()
        page.route_web_socket("**/v1/live", lambda _: None)
        page.reload()  # with no live event, so the charts can only start full
        expect(page.get_by_role("img", name=re.compile(r"Beat intervals from \d+ to \d+ ms"))).to_be_visible()
        check_layout(page)
        board.unplug()
        expect(page.get_by_text("No signal")).to_be_visible()
        expect(page.get_by_text("No heart rate")).to_be_attached()
    press(page, "Remove")
    press(page.get_by_role("dialog"), "Remove")
    expect(heading(page, "Nothing is paired yet")).to_be_visible()
    assert gateway.call("GET", "/v1/devices") == []


def test_names_stay_text_on_every_page_and_in_the_export(page, browser, gateway):
    go(page, "Users")
    press(page, "Add a user")
    page.keyboard.type(f"{FORMULA}\n")
    expect(page.get_by_role("cell", name=FORMULA, exact=True)).to_be_visible()
    (user,) = gateway.call("GET", "/v1/users")
    assert (user["id"], user["name"]) == ("1-1-e", FORMULA)
    gateway.pair("desk", name=MARKUP, user=user["id"])
    gateway.token("read", name=MARKUP)

    go(page, "Identity")
    expect(page.get_by_text("Good signal")).to_be_visible()
    page.get_by_label("Sensor is").select_option("lead_off")
    expect(page.get_by_text("Lead off", exact=True)).to_be_visible()
    press(page, "Enroll")
    expect(heading(page, "Measure again")).to_be_visible()
    expect(page.get_by_role("region", name="Measurement")).to_contain_text("electrode")

    with visiting(browser, f"{gateway.url}/#token={ADMIN}", **PHONE) as phone:
        expect(heading(phone, "Devices")).to_be_visible()
        for place in ("", "devices/desk", "identity", "tokens", "history", "recordings"):
            phone.goto(f"{gateway.url}/#/{place}")
            expect(phone.get_by_role("main")).to_contain_text(MARKUP)
            expect(phone.get_by_role("main").locator("img")).to_have_count(0)
            check_layout(phone)

    go(page, "History")
    page.get_by_label("Device", exact=True).select_option("desk")
    with page.expect_download() as download:
        press(page, "Export CSV")
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(gateway.call("GET", "/v1/events", device="desk")["events"])
    assert {row["device_name"] for row in rows} == {MARKUP}
    assert "false" in [row["worn"] for row in rows]
    assert (rows[-1]["result"], rows[-1]["user_name"]) == ("low_quality", f"'{FORMULA}")


def test_a_read_token_is_made_sees_no_waveform_and_is_revoked(page, browser, gateway):
    gateway.pair("desk")
    go(page, "Tokens")
    press(page, "Make a token")
    page.get_by_label("Name").fill("Logger")
    press(page, "Make it")
    token = page.get_by_label("The new token").input_value()
    page.keyboard.press("Escape")
    with visiting(browser, gateway.url) as reader:
        for text, answer in (("wrong", "unknown, expired or revoked"), (gateway.token("verify"), "programs")):
            reader.get_by_label("Token or join link").fill(text)
            reader.keyboard.press("Enter")
            expect(reader.get_by_role("alert")).to_contain_text(answer)
        reader.get_by_label("Token or join link").fill(f" {token} ")
        press(reader, "Sign in")
        expect(heading(reader, "Devices")).to_be_visible()
        reader.reload()
        expect(reader.get_by_text("This token may not see waveforms")).to_be_visible()
        expect(reader.get_by_role("navigation").get_by_role("link")).to_have_text(
            ["Devices", "History", "Study", "Pressure"]
        )
        press(page, "Revoke: Logger")
        press(page, "Revoke")
        expect(reader.get_by_text("Your token no longer works.")).to_be_visible()
        assert reader.evaluate("localStorage.length") == 0


def test_blood_pressure_needs_a_cuff_reading_and_says_what_it_is_worth(page, gateway):
    gateway.call("POST", "/v1/users", {"id": "alice"})
    gateway.pair("watch", address="ppg", person="alice")
    go(page, "Pressure")
    expect(page.get_by_text(f"{NOTICE} {HONESTY}")).to_be_visible()
    expect(page.get_by_text("There is no estimate without a cuff reading.")).to_be_visible()
    press(page, "Enter a cuff reading")
    page.get_by_label("Systolic").fill("2028")
    page.get_by_label("Diastolic").fill("80")
    press(page, "Calibrate")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("2028")
    page.get_by_label("Systolic").fill("120")
    press(page, "Calibrate")
    expect(page.get_by_role("article")).to_contain_text(re.compile(r"1\d\d/\d\d mmHg95% interval: \d+"))
    press(page, "Forget it")
    press(page, "Forget")
    expect(page.get_by_text("Not calibrated")).to_be_visible()


def test_the_reference_shows_every_operation_and_tries_one_with_a_token(browser, gateway):
    paths = gateway.call("GET", "/openapi.json")["paths"]
    with visiting(browser, f"{gateway.url}/docs") as page:
        expect(page.locator(".opblock")).to_have_count(sum(map(len, paths.values())))
        expect(page.locator(".info code").first).to_have_text("Authorization: Bearer TOKEN")
        users = page.locator(".opblock-get", has=page.locator("[data-path='/v1/users']"))
        users.locator(".opblock-summary-control").click()
        press(users, "Try it out")
        press(users, "Execute")
        answer = users.locator(".live-responses-table .response .response-col_status")
        expect(answer).to_have_text("401")
        press(page, "Authorize")
        page.locator(".modal-ux input").fill(ADMIN)
        press(page, "Apply credentials")
        press(page, "Close")
        press(users, "Execute")
        expect(answer).to_have_text("200")


def test_the_app_says_when_nothing_can_be_stored(page, gateway):
    def look():
        page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        return page.locator(".banner").inner_text()

    expect(heading(page, "Devices")).to_be_visible()
    with full_disk(gateway):
        eventually(lambda: "Nothing can be stored" in look())
    eventually(lambda: not look())


def test_the_installed_app_opens_without_its_gateway_and_returns_with_it(browser, gateway):
    with visiting(browser, f"{gateway.url}/#token={ADMIN}", service_workers="allow") as page:
        expect(heading(page, "Devices")).to_be_visible()
        eventually(lambda: page.evaluate("navigator.serviceWorker.controller !== null"))
        gateway.stop()
        try:
            expect(page.get_by_role("alert")).to_contain_text("Nothing here is live.")
            page.reload()
            expect(heading(page, "The gateway is unreachable")).to_be_visible()
        finally:
            gateway.start()
        expect(heading(page, "Devices")).to_be_visible()
