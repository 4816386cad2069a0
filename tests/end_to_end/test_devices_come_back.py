import json

from gateway.sensors.simulation.ecg import EcgGenerator
from tests.rigs.gateway import Gateway, eventually, mqtt_inbox
from tests.rigs.needs import recordings
from tests.rigs.serial_board import SerialBoard


def retained(gateway, token):
    """What a new subscriber is handed. The gateway's own status is subscribed to last, and so comes last."""
    with mqtt_inbox(gateway.mqtt_port, token, "pulsegate/devices/#", "pulsegate/gateways/#") as inbox:
        inbox.wait("gateway")
        return {message.topic: json.loads(message.payload) for message in inbox.messages if message.retain}


def test_after_an_unplug_and_a_restart(tmp_path):
    with Gateway(tmp_path) as gateway, SerialBoard(tmp_path / "tty") as board:
        token = gateway.token("read")
        board.play(EcgGenerator("alice", seed=1).read(250 * 60))
        gateway.pair("desk", "ad8232", board.path, name="Front <desk>")
        eventually(lambda: gateway.device("desk")["worn"])
        state = retained(gateway, token)
        for kind in ("status", "wear"):
            event = state[f"pulsegate/devices/desk/{kind}"]
            assert event["expires_at"] > event["t"]
            assert state[f"pulsegate/gateways/{event['gateway']}/status"]["state"] == "online"
        assert {topic.split("/")[-1] for topic in state} - {"summary"} == {"status", "wear"}
        eventually(lambda: len(retained(gateway, token)) == 4)

        board.unplug()
        gateway.wait_for_state("desk", "offline")
        eventually(lambda: retained(gateway, token)["pulsegate/devices/desk/wear"]["worn"] is None)
        board.plug()
        eventually(lambda: gateway.device("desk")["worn"])

        with mqtt_inbox(gateway.mqtt_port, token) as inbox:
            assert gateway.stop() == 0
            inbox.wait("gateway", state="offline")
            assert inbox.all("wear")[-1]["worn"] is None
            assert inbox.all("status")[-1]["state"] == "offline"
        gateway.start()
        eventually(lambda: gateway.device("desk")["worn"])
        assert gateway.device("desk")["name"] == "Front <desk>"
        eventually(lambda: len(gateway.call("GET", "/v1/events")["events"]) == 5)
        assert [event["worn"] for event in gateway.call("GET", "/v1/events")["events"]] == [
            True,
            None,
        ] * 2 + [True]

        gateway.call("DELETE", "/v1/devices/desk")
        eventually(lambda: len(retained(gateway, token)) == 1)


def test_replayed_watches_are_told_apart(tmp_path):
    worn = recordings("galaxy") / "P04" / "PPG.csv.gz"
    covered = recordings("e4") / "off" / "covered_S1_15" / "BVP.csv.gz"
    with Gateway(tmp_path) as gateway, mqtt_inbox(gateway.mqtt_port, gateway.token("read")) as inbox:
        assert gateway.pair("galaxy", "replay", worn)["profile"] == "galaxy-watch"
        assert gateway.pair("e4", "replay", covered)["profile"] == "empatica-e4"
        inbox.wait("wear", device="galaxy", state="wear", worn=True)
        inbox.wait("wear", device="e4", state="non-wear", worn=False)
        assert not inbox.all("wear", device="e4", worn=True)
        assert not inbox.all("wear", device="galaxy", worn=False)


def test_a_device_can_record_itself(tmp_path):
    with Gateway(tmp_path) as gateway, mqtt_inbox(gateway.mqtt_port, gateway.token("read")) as inbox:
        gateway.pair("kept", record=True)
        gateway.pair("private")
        eventually(lambda: len(inbox.all("beat", device="kept")) >= 10)
        gateway.stop()
        (file,) = (gateway.data_dir / "recordings").rglob("*.edf")
        assert file.parent.name == "kept"
        events = [json.loads(line) for line in gateway.command("analyze", file, "--json").stdout.splitlines()]
        assert (
            abs(sum(event["type"] == "beat" for event in events) - len(inbox.all("beat", device="kept"))) <= 2
        )
