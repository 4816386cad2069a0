"""Enrolling the wrong heart, correcting a wearer, a carer's view and leaving, in real Chromium."""

import time
import zipfile

import pytest
from playwright.sync_api import expect

from tests.rigs.browser import PHONE, check_layout, go, heading, press, visiting
from tests.rigs.gateway import ADMIN, eventually


@pytest.fixture(scope="module", autouse=True)
def people(gateway):
    for user in ("alice", "bob"):
        gateway.call("POST", "/v1/users", {"id": user, "name": user.title()})
        gateway.pair(f"{user}s-watch", address="ppg", user=user, record=True)
    gateway.pair("desk", person="alice")


@pytest.fixture
def page(browser, gateway):
    with visiting(browser, f"{gateway.url}/#token={ADMIN}") as page:
        yield page


def test_an_unlike_heart_is_kept_only_when_asked_for_and_can_be_removed(page, gateway):
    def entries():
        return [each["id"] for each in gateway.call("GET", "/v1/users/alice/enrollments")["entries"]]

    first = gateway.enroll("alice", "desk")
    assert first["unlike_earlier"] is False
    gateway.change("desk", person="mallory")
    go(page, "Identity")
    expect(page.get_by_text("Alice must be the one on the sensor")).to_be_visible()
    press(page, "Enroll again")
    expect(page.get_by_text("The heartbeat of Alice")).to_be_visible()
    expect(heading(page, "Is this Alice?")).to_be_visible()
    assert entries() == [first["entry"]]
    press(page, "Keep it as Alice")
    expect(page.get_by_text("though it is unlike their earlier ones")).to_be_visible()
    assert len(entries()) == 2
    page.goto(f"{gateway.url}/#/users")
    press(page, "Enrollments: Alice")
    page.get_by_role("dialog").get_by_role("button", name="Remove").last.click()
    press(page.get_by_role("dialog", name="Remove this entry?"), "Remove")
    eventually(lambda: entries() == [first["entry"]])


@pytest.mark.parametrize("scope", ["phone", "read"])
def test_a_phone_and_a_carer_see_their_own_users_watch_and_no_other(browser, gateway, scope):
    with visiting(browser, f"{gateway.url}/#token={gateway.token(scope, user='bob')}", **PHONE) as page:
        expect(page.get_by_role("article", name="bobs-watch")).to_contain_text("Heart rate ")
        expect(page.get_by_role("article", name="bobs-watch")).not_to_contain_text("No heart rate")
        assert "alice" not in page.locator("body").inner_text().lower()
        go(page, "History")
        check_layout(page)


def test_a_wearer_is_corrected_and_then_leaves_with_their_data(page, gateway):
    page.get_by_role("article", name="bobs-watch").get_by_role("link").click()
    press(page, "Edit")
    page.get_by_label("Belongs to").select_option("alice")
    page.get_by_label("Worn by them since").fill(
        time.strftime("%Y-%m-%dT%H:%M", time.localtime(time.time() - 3600))
    )
    press(page, "Save")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert {each["user"] for each in gateway.call("GET", "/v1/recordings")} == {"alice"}
    assert not any(row["worn_s"] for row in gateway.call("GET", "/v1/timeline", user="bob")["rows"])

    page.goto(f"{gateway.url}/#/users")
    press(page, "Delete: Alice")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("alices-watch, bobs-watch")
    with page.expect_download() as saved:
        press(dialog, "Export first")
    assert "timeline.csv" in zipfile.ZipFile(saved.value.path()).namelist()
    press(dialog, "Delete")
    expect(dialog).to_have_count(0)
    assert [each["id"] for each in gateway.call("GET", "/v1/devices")] == ["desk"]
    assert gateway.call("GET", "/v1/recordings") == []
