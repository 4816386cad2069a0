"""Pairing a board that sends by itself, and the uploads that wait, in real Chromium."""

import time

from playwright.sync_api import expect

from tests.rigs.browser import PHONE, check_layout, go, press, visiting
from tests.rigs.gateway import ADMIN, mqtt_inbox


def test_a_board_gets_its_lines_and_a_backlog_shows(browser, gateway):
    with visiting(browser, f"{gateway.url}/#token={ADMIN}", **PHONE) as page:
        page.route("**/v1/discovery", lambda route: route.fulfill(json={"devices": [], "notices": []}))
        press(page, "Pair a sensor")
        press(page, "Enter it by hand")
        page.get_by_label("Name").fill("Chest")
        page.get_by_label("Kind of sensor").select_option("mqtt")
        press(page, "Pair")
        token = page.get_by_label("URL for an app that posts").input_value().rpartition("/v1/in/")[2]
        assert (
            f'MQTT_PASSWORD[] = "{token}";' in page.get_by_label("Lines for a board's sketch").input_value()
        )
        check_layout(page)
        press(page, "Done")
        with mqtt_inbox(gateway.mqtt_port, token) as board:
            assert not board.code.is_failure

        panel, start_ms = page.get_by_role("status", name="Uploads"), 1000 * (time.time() - 3600)
        for second in range(60):  # an upload waits for as long as it goes on
            batch = {"t_ms": start_ms + 1000 * second, "rate": 25, "values": [1] * 25}
            gateway.call("POST", f"/v1/in/{token}", batch)
            if panel.count() and "Chest: " in panel.inner_text():
                break
            page.wait_for_timeout(500)
        expect(panel).to_contain_text("on the way to the timeline")
        go(page, "Chest")
        press(page, "Set up")
        assert token not in page.get_by_label("URL for an app that posts").input_value()
        press(page, "Done")
        go(page, "Devices")
        gateway.call("DELETE", "/v1/devices/chest")
        expect(page.get_by_text("on the way to the timeline")).to_have_count(0)
