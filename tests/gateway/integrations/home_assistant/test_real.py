"""A real Home Assistant, with the automation from the docs and one that unlocks when presence is on."""

import json
import re
import time

import pytest
import yaml

from tests.rigs import cli
from tests.rigs.gateway import Gateway, eventually, mqtt_inbox
from tests.rigs.real_home_assistant import RealHomeAssistant, need_home_assistant
from tests.rigs.servers import Mosquitto

PRESENCE = "binary_sensor.alice_presence"
UNLOCK = {
    "triggers": [{"trigger": "state", "entity_id": PRESENCE, "to": "on"}],
    "actions": [{"action": "lock.unlock"}],
}


@pytest.fixture
def automations():
    need_home_assistant()
    page = (cli.ROOT / "docs/home-assistant.md").read_text()
    return [yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1]), UNLOCK]


def assert_it_locks_and_stays_locked(home, restart):
    home.wait_for(PRESENCE, "on")
    eventually(lambda: home.all("unlock"))
    home.events.clear()
    restart()
    home.wait_for(PRESENCE, "off")
    assert home.states(PRESENCE) == ["unavailable", "off"]
    assert home.all("lock") and not home.all("unlock")


@pytest.mark.timeout(600)
def test_on_the_embedded_broker_with_mqtt_5(tmp_path, automations):
    with Gateway(tmp_path, "--home-assistant") as gateway:
        token = gateway.token("homeassistant")
        with RealHomeAssistant(tmp_path, gateway.mqtt_port, "any", token, "5", automations) as home:
            gateway.pair("desk", person="alice")
            gateway.enroll("alice", "desk")
            home.wait_for(PRESENCE, "off")
            home.wait_for("binary_sensor.desk_worn", "on")
            assert gateway.authenticate("desk", "alice")["state"] == "accepted"
            assert_it_locks_and_stays_locked(home, lambda: (gateway.kill(), gateway.start()))

            gateway.wait_for_state("desk", "streaming")
            session = gateway.authenticate("desk", "alice")["session"]
            home.wait_for(PRESENCE, "on")
            home.stop()
            gateway.call("DELETE", f"/v1/sessions/{session['id']}")
            gateway.call("DELETE", "/v1/devices/desk")
            home.start()
            home.wait_for(PRESENCE, "off")
            eventually(lambda: home.all("lock"))
            assert not home.all("unlock")
            for entity in ("binary_sensor.desk_worn", "sensor.desk_resting_heart_rate"):
                home.wait_for(entity, None)  # it was removed while Home Assistant was away


@pytest.mark.timeout(600)
def test_on_its_own_broker_with_mqtt_3(tmp_path, automations):
    """Here the broker outlives the gateway, so the test can speak for a session and for the day's figures."""
    with (
        Mosquitto(tmp_path) as broker,
        RealHomeAssistant(tmp_path, broker.port, "reader", broker.password, "3.1.1", automations) as home,
        Gateway(tmp_path, "--broker", broker.url, HOME_ASSISTANT=1) as gateway,
        mqtt_inbox(broker.port, broker.password, "nothing", username="gateway") as other_role,
    ):

        def publish(topic, **fields):
            other_role.client.publish(f"pulsegate/{topic}", json.dumps({"t": time.time(), **fields}))

        gateway.call("POST", "/v1/users", {"id": "alice"})
        gateway.pair("watch", "push", "")
        home.wait_for(PRESENCE, "off")
        home.wait_for("binary_sensor.watch_silent_alert", "off")  # from the gateway's own summary
        day = {"worn_s": 27_000, "resting_bpm": 54.2, "night_rmssd_ms": None, "alerts": ["silent"]}
        publish("devices/watch/summary", type="summary", device="watch", date="2030-01-01", **day)
        home.wait_for("binary_sensor.watch_silent_alert", "on")
        for entity, state in {
            "sensor.watch_wear_time_today": "7.5",
            "sensor.watch_resting_heart_rate": "54",
            "sensor.watch_night_hrv": "unknown",
            "binary_sensor.watch_low_battery_alert": "off",
            "binary_sensor.watch_worn": "unavailable",
        }.items():
            home.wait_for(entity, state)

        session = {"user": "alice", "session": "1", "present": True, "expires_at": time.time() + 60}
        publish("users/alice/presence", type="presence", **session)
        assert_it_locks_and_stays_locked(home, lambda: (gateway.stop(), gateway.start()))
