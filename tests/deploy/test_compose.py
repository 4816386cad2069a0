"""docker-compose.yml without Docker: Compose reads it, and its commands then run as confined processes."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import yaml

from gateway.access.tokens import Caller
from gateway.bus.broker import rules
from tests.rigs import cli
from tests.rigs.confinement import can_confine, confined
from tests.rigs.gateway import bearer, eventually, free_port, mqtt_inbox
from tests.rigs.servers import Postgres, need

ROLES = ("api", "processors", "devices")
RECORDERS = "A1B2C3D4:first-secret 0F0F0F0F:second-secret"
TOPICS = (
    *("pulsegate/devices/x/auth", "pulsegate/gateways/x/status", "pulsegate/users/x/presence"),
    *("pulsegate/samples/x/ecg", "pulsegate/control/x", "homeassistant/x/config", "homeassistant/status"),
)


def compose_config(folder):
    command = [need("docker-compose", "docker-compose"), "config"]
    return subprocess.run(command, cwd=folder, env={"PATH": os.defpath}, capture_output=True, text=True)


@pytest.fixture(scope="module")
def checkout():
    """Outside pytest's folders, which no other account may enter."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(cli.ROOT / "deploy", folder / "deploy")
        shutil.copy(cli.ROOT / "docker-compose.yml", folder)
        subprocess.run(["chmod", "-R", "a+rX", folder], check=True)
        refused = compose_config(folder)
        assert refused.returncode and "make-secrets" in refused.stderr  # there is no default secret
        subprocess.run([folder / "deploy/make-secrets"], check=True)
        yield folder


@pytest.fixture(scope="module")
def services(checkout):
    result = compose_config(checkout)
    assert result.returncode == 0, result.stderr
    return yaml.safe_load(result.stdout.replace("$$", "$"))["services"]


def is_healthy(service, env):
    kind, *test = service["healthcheck"]["test"]
    command = ["sh", "-c", *test] if kind == "CMD-SHELL" else test
    return subprocess.run(command, env=env, capture_output=True).returncode == 0


@pytest.fixture(scope="module")
def site(checkout, services):
    """Only host names, ports and paths differ from the containers'."""
    folders = [Path(sys.executable).parent, Path(need("mosquitto", "mosquitto")).parent, os.environ["PATH"]]
    need("mosquitto_sub", "mosquitto-clients")
    with ExitStack() as stack:

        def environment(name, **changes):
            path = os.pathsep.join(map(str, folders))
            return cli.environment(**services[name]["environment"] | changes, PATH=path, HOME="/nonexistent")

        def start(name, command, env, volume):
            volume.mkdir(mode=0o700, exist_ok=True)
            command = confined(command, services[name], [volume])
            process = stack.enter_context(subprocess.Popen(command, env=env, cwd=volume))
            stack.callback(process.terminate)

            def has_started():
                assert process.poll() is None, f"{name} has stopped"
                return is_healthy(services[name], env)

            return has_started

        login = services["postgres"]["environment"]
        postgres = stack.enter_context(
            Postgres(user=login["POSTGRES_USER"], password=login["POSTGRES_PASSWORD"])
        )
        assert is_healthy(services["postgres"], environment("postgres", PGPORT=postgres.port))

        mqtt_port, data = free_port(), checkout / "mosquitto"
        config = str(checkout / "deploy/mosquitto")
        command = [part.replace("/mosquitto/config", config) for part in services["mosquitto"]["entrypoint"]]
        env = environment("mosquitto", MQTT_PORT=mqtt_port, MQTT_HOST="127.0.0.1", MQTT_RECORDERS=RECORDERS)
        eventually(start("mosquitto", command, env, data))

        ports, checks = {role: free_port() for role in ROLES}, []
        for role, port in ports.items():
            env = environment(
                role, PULSEGATE_HOST="127.0.0.1", PULSEGATE_PORT=port, PULSEGATE_DATA_DIR=checkout / "data"
            )
            for setting, old, new in (
                ("BROKER", "mosquitto:1883", mqtt_port),
                ("DATABASE", "postgres:5432", postgres.port),
            ):
                assert f"@{old}" in env[f"PULSEGATE_{setting}"]
                env[f"PULSEGATE_{setting}"] = env[f"PULSEGATE_{setting}"].replace(old, f"127.0.0.1:{new}")
            assert not is_healthy(services[role], env)
            checks.append(start(role, services[role]["command"], env, checkout / "data"))
        for check in checks:
            eventually(check, 120, every_s=1)

        def account(name, *filters):
            password = services["mosquitto"]["environment"][f"MQTT_{name.upper()}_PASSWORD"]
            return mqtt_inbox(mqtt_port, password, *filters, username=name)

        yield SimpleNamespace(ports=ports, mqtt_port=mqtt_port, account=account)


def test_no_service_is_root_or_open_to_the_network(services):
    assert set(services) == {"mosquitto", "postgres", *ROLES}
    for service in services.values():
        assert service["user"].partition(":")[0] not in ("0", "root")
        assert service["cap_drop"] == ["ALL"] and not service.get("privileged")
        assert all("127.0.0.1" in str(port) for port in service.get("ports", ()))


def test_the_services_of_these_tests_can_write_only_where_their_containers_can(checkout, services):
    if not can_confine():
        pytest.skip("needs root, and leave to make a mount namespace")
    volume, elsewhere = checkout / "volume", checkout / "elsewhere"
    for folder in (volume, elsewhere):
        folder.mkdir()
        folder.chmod(0o777)
    script = f"id -u; touch {volume}/file {elsewhere}/file; mktemp -p /tmp"
    command = confined(["sh", "-c", script], services["mosquitto"] | {"tmpfs": []}, [volume])
    result = subprocess.run(command, capture_output=True, text=True, env={"PATH": os.environ["PATH"]})
    assert result.stdout == "1883\n" and result.stderr.count("Read-only file system") == 2
    assert (volume / "file").exists()
    assert all(service["read_only"] for service in services.values())


def test_secrets_are_private_distinct_and_never_replaced(checkout):
    before = (checkout / ".env").read_text()
    values = [line.partition("=")[2] for line in before.splitlines() if not line.startswith("SERIAL")]
    assert len(set(values)) == len(values) and min(map(len, values)) >= 32
    assert (checkout / ".env").stat().st_mode & 0o077 == 0
    assert subprocess.run([checkout / "deploy/make-secrets"]).returncode
    assert (checkout / ".env").read_text() == before


def test_a_paired_sensor_reaches_a_subscriber_and_every_role_has_metrics(site, services):
    admin = bearer(services["api"]["environment"]["PULSEGATE_ADMIN_TOKEN"])
    api = f"http://127.0.0.1:{site.ports['api']}/v1"
    with site.account("reader") as inbox, httpx.Client(headers=admin, trust_env=False, timeout=60) as http:
        http.post(
            f"{api}/devices", json={"id": "desk", "driver": "simulator", "address": "ecg"}
        ).raise_for_status()
        inbox.wait("wear", device="desk", worn=True)
        reader = bearer(http.post(f"{api}/tokens", json={"scope": "read"}).json()["token"])
        for role, port in site.ports.items():
            lines = http.get(f"http://127.0.0.1:{port}/metrics", headers=reader).text.splitlines()
            assert f"pulsegate_owned_devices {float(role == 'processors')}" in lines


@pytest.mark.parametrize("password", [None, "wrong"])
def test_mosquitto_admits_no_stranger(site, password):
    with mqtt_inbox(site.mqtt_port, password, username="gateway") as inbox:
        assert inbox.code.is_failure


@pytest.mark.parametrize(("name", "scope"), [("reader", "read"), ("homeassistant", "homeassistant")])
def test_mosquitto_has_the_rules_of_the_embedded_broker(site, name, scope):
    def heard(inbox, payload):
        return {message.topic for message in list(inbox.messages) if message.payload == payload}

    account = rules.account_of(Caller("token", scope), None)
    with site.account("gateway", "#") as gateway, site.account(name, "#") as other:
        for sender, payload in ((gateway, b"down"), (other, b"up"), (gateway, b"last")):
            for topic in TOPICS:
                sender.client.publish(topic, payload, qos=1).wait_for_publish(60)
        eventually(lambda: heard(gateway, b"last") and heard(other, b"last"))
        assert heard(other, b"down") == {topic for topic in TOPICS if account.may_receive(topic)}
        assert heard(gateway, b"up") == {topic for topic in TOPICS if account.may_publish(topic)}


@pytest.mark.parametrize("topic", ["polar_recorder/ECG/{}", "pulsegate/in/{}", "pulsegate/in/{}/hr"])
def test_a_sensor_publishes_to_its_own_topics_alone(site, topic):
    topics = [topic.format("0F0F0F0F"), "pulsegate/devices/x/auth", topic.format("A1B2C3D4")]
    with (
        site.account("gateway", *topics) as gateway,
        mqtt_inbox(site.mqtt_port, "first-secret", "#", username="A1B2C3D4") as phone,
    ):
        for topic in topics:
            phone.client.publish(topic, b"{}", qos=1).wait_for_publish(60)
        eventually(lambda: gateway.messages)
        assert [message.topic for message in gateway.messages] == topics[2:] and not phone.messages
