"""A phone that publishes an H10's ECG to the embedded broker, with a `device` token."""

import threading
import time
from itertools import count

import pytest

from gateway.sensors.simulation.ecg import EcgGenerator
from tests.rigs.gateway import Gateway, mqtt_inbox
from tests.rigs.polar_recorder import FRAME, RATE_HZ, SENSOR, ecg_frame, heart_rate, message


def record(client, stop):
    mv, start_t = EcgGenerator("alice", rate_hz=RATE_HZ, bpm=80, seed=1).read(130 * 200), time.time()
    client.publish(*message("LOG", [{"type": "SUCCESS", "message": "Recording started"}], start_t), qos=1)
    client.publish(f"polar_recorder/ECG/{SENSOR}", b"{", qos=1)
    for index in count():
        if stop.wait(start_t + (index + 1) * FRAME / RATE_HZ - time.time()):
            return
        client.publish(*ecg_frame(mv, index, start_t), qos=1)
        client.publish(*heart_rate(time.time(), bpm=150, rrs_ms=[400]), qos=1)


def test_it_streams_enrolls_and_logs_in_as_a_phone(tmp_path):
    with Gateway(tmp_path) as gateway:
        arguments = SENSOR.lower(), "--driver", "polar-recorder", "--id", "strap", "--user", "alice"
        paired = gateway.command("pair", *arguments)
        assert "token --scope device --device strap" in paired.stdout, paired.stderr
        assert "Start a recording" in gateway.device("strap")["status"]["reason"]
        with (
            mqtt_inbox(gateway.mqtt_port, gateway.token("read"), "#") as reader,
            mqtt_inbox(gateway.mqtt_port, gateway.token("device", device="strap")) as phone,
        ):
            app = threading.Thread(target=record, args=(phone.client, stop := threading.Event()))
            app.start()
            try:
                gateway.wait_for_state("strap", "streaming")
                gateway.enroll("alice", "strap")
                login = gateway.authenticate("strap", "alice")
                assert (login["state"], gateway.session(login)["source"]) == ("accepted", "phone")
            finally:
                stop.set()
                app.join()
        rates = [event["bpm"] for event in reader.all("heart_rate") if event["bpm"]]
        assert rates and rates == pytest.approx([80] * len(rates), abs=8)
        assert reader.all("wear", device="strap", worn=True) and not reader.all("gap")
        assert reader.all("status", state="streaming")[-1]["rate"] == RATE_HZ
        assert not any(each.topic.startswith("polar_recorder") for each in reader.messages)
