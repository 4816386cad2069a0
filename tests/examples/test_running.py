"""The example site as its user starts it, in real Chromium, against one real gateway."""

import re
import subprocess
import sys

import httpx
import pytest
from playwright.sync_api import expect

from tests.rigs import cli
from tests.rigs.browser import PHONE, chromium, heading, press, visiting
from tests.rigs.gateway import Gateway, eventually, free_port
from tests.rigs.identity import person_scoring

PASSWORD = "open sesame"


@pytest.fixture
def gateway(tmp_path):
    with Gateway(tmp_path) as gateway:
        yield gateway


@pytest.fixture
def site(gateway, tmp_path):
    port, output = free_port(), tmp_path / "site.log"
    env = cli.environment(PULSEGATE_URL=gateway.url, PULSEGATE_TOKEN=gateway.token("site"))
    command = [sys.executable, cli.ROOT / "examples/second_factor.py", f"--port={port}", "--allow-simulated"]
    with output.open("w") as file:
        process = subprocess.Popen(command, env=env, stdout=file, stderr=file)
    try:
        eventually(lambda: "Uvicorn running" in output.read_text())
        yield f"http://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()
        print(output.read_text())
    assert "Traceback" not in output.read_text()


def test_an_owner_signs_up_is_refused_recovers_and_is_logged_out(gateway, site):
    with (
        chromium() as browser,
        visiting(browser, site) as page,
        httpx.Client(base_url=site, follow_redirects=True, timeout=60, trust_env=False) as other,
    ):
        page.get_by_label("E-mail").fill("alice@example.org")
        page.get_by_label("Password").fill(PASSWORD)
        press(page, "Sign up")
        code = page.get_by_text("Keep this rescue code").inner_text().split()[-1]
        [alice] = (user["id"] for user in gateway.call("GET", "/v1/users", external_id="alice@example.org"))
        gateway.pair("strap", person="alice", user=alice)
        gateway.wait_for_state("strap", "streaming")
        bobs = other.post("/signup", data={"email": "bob@example.org", "password": "another"})
        assert "Enroll" in bobs.text and "strap" not in bobs.text
        assert other.post("/enroll", data={"device": "strap"}).status_code == 403
        [of_site] = (user["site"] for user in gateway.call("GET", "/v1/users", external_id="bob@example.org"))
        gateway.call("POST", "/v1/users", {"id": "carol", "site": of_site, "external_id": "c@example.org"})
        assert other.post("/signup", data={"email": "c@example.org", "password": "x"}).status_code == 403
        gateway.call("GET", "/v1/users/carol")

        press(page, "Join a phone")
        link = page.get_by_role("link", name="Open the app").get_attribute("href")
        with visiting(browser, link, **PHONE) as phone:
            expect(heading(phone, "Measure")).to_be_visible()
            phone_token = phone.evaluate("localStorage.getItem('pulsegate.token.v1')")
            page.goto(site)
            press(page, "Enroll")
            expect(phone.get_by_role("progressbar", name="Measurement")).to_be_visible()
            expect(page.get_by_text("You are enrolled")).to_be_visible()

        # Her password alone lets nobody in, and adds no heart.
        alices = {"email": "alice@example.org", "password": PASSWORD}
        assert other.post("/password", data=alices | {"password": "wrong"}).status_code == 403
        assert "Your heartbeat" in other.post("/password", data=alices).text
        for path in ("/phone", "/enroll", "/recover", "/assertion"):
            assert other.post(path, data={"device": "strap", "code": "guess"}).status_code == 403

        gateway.change("strap", person=person_scoring("alice", 0.6, 0.66))
        press(page, "Log in")
        expect(page.get_by_text("No login: rejected")).to_be_visible()
        page.get_by_label("Rescue code").fill(code)
        press(page, "It was me")
        expect(page.get_by_text("has learned that this was you")).to_be_visible()
        assert other.post("/recover", data={"code": code}).status_code == 403
        press(page, "Log in")
        expect(heading(page, "Welcome, alice@example.org")).to_be_visible()

        # A phone app of the site's own logs in at the gateway, and hands over the assertion.
        login = gateway.authenticate("strap", alice, phone_token, **other.post("/challenge").json())
        handed = {"assertion": login["assertion"]}
        assert "Welcome, alice" in other.post("/assertion", data=handed).text
        assert "another login" in other.post("/assertion", data=handed).text

        gateway.change("strap", state="lead_off")
        expect(page.get_by_text(re.compile("logged out .not_worn"))).to_be_visible()
        eventually(lambda: "Welcome" not in other.get("/").text)
        gateway.stop()
        assert other.get("/").status_code == 503
