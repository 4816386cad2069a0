"""Notifications, webhooks and alert delays, in real Chromium."""

from playwright.sync_api import expect
from standardwebhooks import Webhook

from tests.rigs.browser import PHONE, check_layout, press, visiting
from tests.rigs.gateway import ADMIN
from tests.rigs.receivers import http_receiver


def test_an_admin_adds_tests_and_removes_both_kinds_and_sets_a_delay(browser, gateway):
    gateway.call("POST", "/v1/users", {"id": "alice", "name": "Alice"})
    with http_receiver() as http, visiting(browser, f"{gateway.url}/#token={ADMIN}", **PHONE) as page:
        expect(page.get_by_role("navigation", name="Main")).to_be_visible()
        page.goto(f"{gateway.url}/#/alerts")
        dialog, http.statuses["/care"] = page.get_by_role("dialog"), 401
        press(page, "Add a notification")
        dialog.get_by_label("Name").fill("<b>Carer</b>")
        dialog.get_by_label("Person").select_option("alice")
        dialog.get_by_label("URL").fill("nonsense")
        press(dialog, "Add")
        expect(dialog).to_contain_text("Apprise cannot use this URL")
        dialog.get_by_label("URL").fill(f"json://{http.address}/care")
        press(dialog, "Add")
        press(page, "Test: <b>Carer</b>")
        expect(page.get_by_role("table", name="Notifications")).to_contain_text("status 401")

        press(page, "Add a webhook")
        dialog.get_by_label("Name").fill("Door")
        dialog.get_by_label("URL").fill(f"http://{http.address}/door")
        dialog.get_by_label("Changes of wear").uncheck()
        press(dialog, "Add")
        secret = dialog.get_by_label("The signing secret").input_value()
        press(dialog, "Done")
        press(page, "Test: Door")
        expect(page.get_by_role("table", name="Webhooks")).to_contain_text("Delivered")
        (post,) = http.at("/door")
        assert Webhook(secret).verify(post.body, post.headers)["type"] == "test"
        assert gateway.call("GET", "/v1/webhooks")[0]["types"] == ["alert", "auth"]

        press(page, "Set a delay")
        dialog.get_by_label("Not worn for").select_option(label="1 min")
        press(dialog, "Save")
        expect(page.get_by_role("table", name="Delays")).to_contain_text("1 min")
        delays = gateway.call("GET", "/v1/alert-delays")["users"]
        assert delays == {"alice": {"alert_not_worn_s": 60, "alert_silent_s": None}}
        check_layout(page)
        for name in ("<b>Carer</b>", "Door"):
            press(page, f"Remove: {name}")
            press(dialog, "Remove")
            expect(page.get_by_role("button", name=f"Test: {name}")).to_have_count(0)
