"""An owner enrolls in steps, is refused, and gets back in with a code: in Chromium, and by command."""

import re

from playwright.sync_api import expect

from tests.rigs.browser import PHONE, check_layout, go, heading, press, visiting
from tests.rigs.gateway import bearer
from tests.rigs.identity import person_scoring

NEAR = person_scoring("alice", 0.6, 0.66)


def test_a_phone_finds_its_way_back_with_no_admin(browser, gateway):
    gateway.call("POST", "/v1/users", {"id": "alice", "name": "Alice"})
    gateway.pair("desk", person="alice")
    with visiting(browser, f"{gateway.url}/#token={gateway.token('phone', user='alice')}", **PHONE) as page:
        dialog = page.get_by_role("dialog")
        go(page, "Identity")
        press(page, "Enroll")
        press(page, "It is on again")
        expect(page.get_by_text("walk briskly")).to_be_visible()
        check_layout(page)
        press(page, "Log in now")
        expect(heading(page, "Accepted")).to_be_visible()
        press(page, "Recovery codes")
        press(dialog, "Make new codes")
        codes = dialog.get_by_label("The new codes").input_value().split()
        press(dialog, "Done")
        press(page, "Done")

        gateway.change("desk", person=NEAR)
        press(page, "Log in")
        expect(heading(page, "Rejected")).to_be_visible()
        press(page, "Get back in")
        expect(dialog).to_contain_text("can then log in as this user")
        dialog.get_by_label("Recovery code").fill("a guess")
        press(dialog, "Confirm it")
        expect(dialog).to_contain_text("This recovery code is wrong")
        check_layout(page)
        dialog.get_by_label("Recovery code").fill(codes[0])
        dialog.get_by_label("Recovery code").press("Enter")
        press(page, "Log in")
        expect(heading(page, "Accepted")).to_be_visible()
    entries = gateway.call("GET", "/v1/users/alice/enrollments")["entries"]
    assert [each["confirmed"] for each in entries[:3]] == [False, False, True]


def test_after_a_far_miss_a_code_unlocks_and_enrolls_anew(gateway):
    def run(*arguments):
        return gateway.command(*arguments, "--token", phone)

    def recovery():
        return gateway.call("GET", "/v1/users/bob/recovery", token=phone)

    gateway.pair("pad", person="bob")
    gateway.enroll("bob", "pad")
    phone = gateway.token("phone", user="bob")
    for route in ("recovery-codes", "unlock"):
        assert gateway.http.post(f"/v1/users/bob/{route}", headers=bearer(phone)).status_code == 403
    codes = gateway.command("users", "--recovery-codes", "bob").stdout.split()
    gateway.change("pad", person=person_scoring("bob", -1, 0.3))
    said = run("auth", "bob", "-d", "pad").stderr
    assert "confirmed by mistake" in said
    advised = re.search(r"pulsegate (auth .*) CODE", said)[1].split()
    assert [each["id"] for each in recovery()["rejections"]] == [advised[-2]]
    assert "too unlike" in run(*advised, codes[0]).stderr
    gateway.call("POST", "/v1/users/bob/unlock", {"recovery_code": codes[0]}, phone)
    assert gateway.call("GET", "/v1/users/bob")["failures"] == 0
    assert "was used" in run("enroll", "bob", "-d", "pad", "--recovery-code", codes[0]).stderr
    assert run("enroll", "bob", "-d", "pad", "--recovery-code", codes[1]).returncode == 0
    assert recovery()["codes_left"] == 8
