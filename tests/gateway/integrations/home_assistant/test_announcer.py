"""A real gateway and broker, read as Home Assistant reads them."""

import time

import numpy as np
import pytest

from gateway.integrations.home_assistant import discovery
from tests.rigs.gateway import Gateway, eventually
from tests.rigs.home_assistant import home_assistant
from tests.rigs.servers import Mosquitto

NAME = "Desk {{ 1 + 1 }} / #"


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("home-assistant"), "--home-assistant") as gateway:
        gateway.pair("desk", person="alice", name=NAME)
        gateway.call("POST", "/v1/users", {"id": "alice", "name": "Alice"})
        gateway.enrolling = gateway.start_enrolling("alice", "desk")
        yield gateway


@pytest.fixture
def home(gateway):
    with home_assistant(gateway.mqtt_port, gateway.token("homeassistant")) as home:
        yield home


def test_a_sensor_appears_changes_and_goes(gateway, home):
    gateway.pair("pad", bpm=80)
    eventually(lambda: home.state("pad", "Heart rate") not in (None, "None", "unavailable"))
    shown = home.shows("pad")
    assert int(shown.pop("Heart rate")) == pytest.approx(80, abs=10)
    assert shown.keys() == {"Worn", "HRV", "Signal quality", "Battery"}
    assert (shown["Worn"], shown["Signal quality"]) == ("ON", "good")

    gateway.change("pad", state="lead_off")
    eventually(
        lambda: (home.state("pad", "Worn"), home.state("pad", "Signal quality")) == ("OFF", "lead_off")
    )

    before = home.config("pad")
    gateway.change("pad", name="Hall")
    assert eventually(lambda: home.config("Hall"))["components"] == before["components"]
    gateway.call("DELETE", "/v1/devices/pad")
    eventually(lambda: home.shows("Hall") is None)
    with home_assistant(gateway.mqtt_port, gateway.token("homeassistant")) as restarted:
        eventually(lambda: restarted.state(NAME, "Worn") == "ON")
        assert restarted.shows("Hall") is None


def test_live_hrv_is_of_a_regular_rhythm_and_goes_with_its_wearer(gateway, home):
    steady_ms, uneven_ms = (
        500 + 20 * np.sin(np.arange(80)),
        500 * np.random.default_rng(0).lognormal(0, 0.2, 80),
    )
    for device, rr_ms in (("uneven", uneven_ms), ("steady", steady_ms)):
        gateway.pair(device, "push", "")
        t_ms = 1000 * time.time() - rr_ms.sum() + rr_ms.cumsum()
        gateway.call(
            "POST",
            f"/v1/devices/{device}/samples",
            {"signal": "rr", "t_ms": t_ms.tolist(), "values": rr_ms.tolist()},
        )
    eventually(lambda: home.state("steady", "HRV") in ("13", "14"))
    assert (home.state("uneven", "Worn"), home.state("uneven", "HRV")) == ("ON", "None")
    gateway.call("PATCH", "/v1/devices/steady", {"user": "alice"})
    gateway.call(
        "POST", "/v1/devices/steady/samples", {"signal": "rr", "t_ms": [1000 * time.time()], "values": [500]}
    )
    eventually(lambda: home.state("steady", "HRV") == "None", 20)


def test_a_sensor_that_is_offline_is_unavailable(gateway, home, tmp_path):
    gateway.pair("unplugged", "ad8232", tmp_path / "tty")
    gateway.wait_for_state("unplugged", "offline")
    assert eventually(lambda: home.shows("unplugged")) == "unavailable"


def test_everything_is_sent_again_when_home_assistant_restarts(home):
    def sent_anew(kind):
        topic = f"homeassistant/device/pulsegate-{kind}/config"
        return any(each.topic == topic and not each.retain for each in list(home.inbox.messages))

    eventually(lambda: sent_anew("sensor-desk") and sent_anew("user-alice"))
    eventually(lambda: home.state("Alice", "Presence") == "OFF" and home.state(NAME, "Worn") == "ON")
    retained = {each.topic for each in home.inbox.messages if each.retain}
    assert {topic.rpartition("/")[2] for topic in retained} - {"summary"} == {"config", "status", "wear"}


def test_presence_follows_the_session(gateway, home):
    assert gateway.result(gateway.enrolling)["state"] == "enrolled"
    assert gateway.authenticate("desk", "alice")["state"] == "accepted"
    eventually(lambda: home.state("Alice", "Presence") == "ON")
    gateway.change("desk", state="lead_off")
    eventually(lambda: home.state("Alice", "Presence") == "OFF")
    gateway.change("desk", state="worn")
    gateway.call("POST", "/v1/users", {"id": "guest"})
    eventually(lambda: home.shows("guest"))
    gateway.call("DELETE", "/v1/users/guest")
    eventually(lambda: home.shows("guest") is None)


def test_on_another_broker_it_outlives_the_broker_and_dies_with_the_gateway(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Gateway(tmp_path, "--broker", broker.url, HOME_ASSISTANT=1) as gateway,
    ):
        gateway.pair("desk")
        gateway.call("POST", "/v1/users", {"id": "alice"})
        with home_assistant(broker.port, broker.password, "reader") as home:
            eventually(lambda: home.config("desk") and home.config("alice"))
            broker.kill()
            home.inbox.messages.clear()
            broker.start()
            eventually(
                lambda: home.state("desk", "Worn") == "ON" and home.state("alice", "Presence") == "OFF"
            )
            gateway.kill()
            eventually(lambda: home.shows("desk") == home.shows("alice") == "unavailable")


def test_what_is_not_known_is_null():
    nothing = discovery.sensor_state({}, {})
    assert nothing.pop("available") is False and set(nothing.values()) == {None}
    state = discovery.sensor_state(
        {"status": {"battery": 41}, "wear": {"worn": None}, "heart_rate": {"bpm": 61.7}},
        {"rmssd_ms": 41.0, "rhythm": "regular"},
    )
    assert state.pop("hrv") is None  # since nobody is known to wear it
    assert state == {"available": False, "worn": None, "heart_rate": 62, "quality": None, "battery": 41}
