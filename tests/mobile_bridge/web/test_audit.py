"""A site's token and the audit log, in real Chromium."""

from playwright.sync_api import expect

from tests.rigs.browser import PHONE, check_layout, go, press, visiting
from tests.rigs.gateway import ADMIN


def test_a_sites_token_is_made_and_the_log_shows_what_it_did(browser, gateway):
    with visiting(browser, f"{gateway.url}/#token={ADMIN}") as page:
        go(page, "Tokens")
        press(page, "Make a token")
        page.get_by_label("Name").fill("<b>Our wiki")
        page.get_by_label("Scope").select_option("site")
        page.get_by_role("textbox", name="Site").fill("wiki")
        press(page, "Make it")
        token = page.get_by_label("The new token").first.input_value()
        press(page, "Done")
        for user in ("alice", "bob"):
            gateway.call("POST", "/v1/users", {"id": user}, token)
        gateway.call("DELETE", "/v1/users/bob", token=token)
        go(page, "Audit log")
        rows = page.get_by_role("table", name="Audit log").locator("tbody tr")
        expect(rows).to_contain_text(["Delete user", "Create user", "alice", "Create token"])
        expect(rows.first).to_contain_text("(erased)")
        page.get_by_label("Token").select_option(label="<b>Our wiki")
        expect(rows).to_have_count(3)
        page.set_viewport_size(PHONE["viewport"])
        check_layout(page)
