"""Each example as its user starts it, against one real gateway."""

import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest

from tests.rigs import cli
from tests.rigs.gateway import Gateway, eventually, free_port

LOGIN = "alice", "open sesame"


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("examples")) as gateway:
        gateway.pair("desk", person="alice")
        gateway.enrolling = gateway.start_enrolling("alice", "desk")
        yield gateway


@contextmanager
def example(name, gateway, token, output, *arguments):
    env = cli.environment(PULSEGATE_URL=gateway.url, PULSEGATE_TOKEN=token, SITE_PASSWORD=LOGIN[1])
    command = [sys.executable, cli.ROOT / "examples" / name, *map(str, arguments)]
    with output.open("w") as file:
        process = subprocess.Popen(command, env=env, stdout=file, stderr=file)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        print(output.read_text())
    assert "Traceback" not in output.read_text()


@contextmanager
def site(gateway, output, *flags):
    port = free_port()
    with (
        example(
            "second_factor.py",
            gateway,
            gateway.token("verify"),
            output,
            "alice",
            "desk",
            "--port",
            port,
            *flags,
        ),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", auth=LOGIN, timeout=90, trust_env=False) as browser,
    ):
        eventually(lambda: "Uvicorn running" in output.read_text())
        yield browser


def test_a_web_login_needs_both_factors_and_ends_with_the_session(gateway, tmp_path):
    assert gateway.result(gateway.enrolling)["state"] == "enrolled"
    with site(gateway, tmp_path / "careful") as careful:
        refusal = careful.post("/login")
        assert refusal.status_code == 403 and "'simulated' proves nobody's presence" in refusal.text
    with site(gateway, tmp_path / "trying", "--allow-simulated") as browser:
        assert browser.post("/login", auth=("alice", "wrong")).status_code == 401
        assert browser.get("/").status_code == 403
        assert "Welcome, alice" in browser.post("/login", follow_redirects=True).text
        gateway.change("desk", state="lead_off")
        eventually(lambda: browser.get("/").status_code == 403)
        gateway.call("DELETE", "/v1/devices/desk")
        assert browser.post("/login").status_code == 503
