import json
import re
import socket
import ssl

import httpx
import pytest

from tests.rigs import cli
from tests.rigs.gateway import ADMIN, Gateway, eventually, free_port, mqtt_inbox
from tests.rigs.servers import Mosquitto


def test_a_taken_mqtt_port_is_named_with_the_remedy(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = cli.run("serve", "--data-dir", tmp_path / "data", "--port", 0, "--mqtt-port", port)
    assert result.returncode == 1 and not (tmp_path / "data").exists()
    assert all(word in result.stderr for word in (f"Port {port}", "--broker", "--mqtt-port"))


@pytest.mark.parametrize(
    ("flags", "settings", "cause"),
    [
        (["--role", "api"], {}, "--broker"),
        (["--role", "cook"], {}, "PULSEGATE_ROLE"),
        (["--ecg-sign-port", "9999"], {}, "--ecg-sign-allow"),
        (["--broker", "http://127.0.0.1"], {}, "mqtt://"),
        ([], {"PULSEGATE_SESSION_S": "soon"}, "PULSEGATE_SESSION_S"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, flags, settings, cause):
    result = cli.run("serve", "--data-dir", tmp_path, "--port", 0, *flags, **settings)
    assert result.returncode == 1 and cause in result.stderr and "Traceback" not in result.stderr


def test_the_first_start_makes_an_admin_token_and_keeps_only_its_hash(tmp_path):
    with Gateway(tmp_path, ADMIN_TOKEN="", LOG_LEVEL="debug") as gateway:
        (link,) = eventually(lambda: re.findall(r"\S+#token=\S+", gateway.log))
        (token,) = set(re.findall(r"pg_\S+", gateway.log))
        assert link == f"{gateway.url}/#token={token}"
        assert gateway.stop() == 0
        gateway.start()
        assert gateway.call("GET", "/v1/me", token=token)["scope"] == "admin"
        assert gateway.log.count("pg_") == 2  # the first start's line and link, and nothing since
        assert all(json.loads(line)["level"] for line in gateway.log.splitlines() if line.startswith("{"))
        files = [path for path in gateway.data_dir.rglob("*") if path.is_file()]
        assert not any(token.encode() in path.read_bytes() for path in files)
        assert gateway.data_dir.stat().st_mode & 0o077 == 0


def test_the_last_will_says_that_a_killed_gateway_is_offline(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Gateway(tmp_path, "--broker", broker.url, "--gateway-id", "hall") as gateway,
    ):
        with mqtt_inbox(broker.port, broker.password, username="reader") as inbox:
            inbox.wait("gateway", gateway="hall", state="online")
            gateway.kill()
            inbox.wait("gateway", gateway="hall", state="offline")
        assert broker.password not in gateway.log and "p%40ss" not in gateway.log


def test_lan_serves_both_protocols_under_a_certificate_that_can_be_trusted(tmp_path):
    mqtts_port = free_port()
    with Gateway(tmp_path, "--lan", "--host", "127.0.0.1", "--mqtts-port", mqtts_port) as gateway:
        authority = gateway.data_dir / "tls" / "ca.crt"
        trusted = ssl.create_default_context(cafile=authority)
        trusted.verify_flags |= ssl.VERIFY_X509_STRICT
        gateway.stop()
        gateway.start()  # what was trusted once stays good
        assert httpx.get(f"{gateway.url}/healthz", verify=trusted, trust_env=False).status_code == 200
        with mqtt_inbox(mqtts_port, ADMIN, prepare=lambda client: client.tls_set_context(trusted)) as inbox:
            inbox.wait("gateway", state="online")
        assert "Nothing is paired" in gateway.command("devices").stdout
