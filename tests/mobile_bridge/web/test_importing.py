"""Importing a recording in real Chromium."""

from playwright.sync_api import expect

from datasets.ecg import mitdb
from tests.rigs.browser import PHONE, check_layout, press, visiting
from tests.rigs.gateway import ADMIN
from tests.rigs.needs import recordings


def test_an_error_names_the_field_that_mends_it_and_the_file_then_reaches_the_timeline(
    browser, gateway, tmp_path
):
    recordings("mitdb")
    path = tmp_path / "chest.csv"
    path.write_text("ecg\n" + "\n".join(map(str, mitdb("115").leads[: 60 * 360, 0])))
    gateway.call("POST", "/v1/users", {"id": "alice", "name": "Alice"})
    with visiting(browser, f"{gateway.url}/#token={ADMIN}", **PHONE) as page:
        expect(page.get_by_role("navigation").first).to_be_visible()
        page.goto(f"{gateway.url}/#/users")
        press(page, "Import: Alice")
        dialog = page.get_by_role("dialog")
        dialog.get_by_label("File", exact=True).set_input_files(path)
        dialog.get_by_label("Start").fill("2015-02-27T12:00")
        press(dialog, "Import")
        expect(dialog.get_by_role("progressbar")).to_be_visible()
        expect(dialog.get_by_role("alert")).to_contain_text("--rate", timeout=60_000)
        dialog.get_by_text("How the file is read").click()
        dialog.get_by_label("--rate").fill("360")
        press(dialog, "Import")
        expect(dialog.get_by_text("The recording is in the timeline.")).to_be_visible(timeout=60_000)
        check_layout(page)
        dialog.get_by_role("link", name="Show that day").click()
        expect(dialog).to_be_hidden()
        expect(page.get_by_text("Feb 27").first).to_be_visible()
    assert '"alice-files","alice"' in gateway.http.get("/v1/timeline.csv").text
