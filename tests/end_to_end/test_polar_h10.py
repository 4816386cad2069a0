"""A Polar H10 as it really behaves, through `pulsegate serve` and the unmodified bleak."""

import time

import numpy as np
import pytest
import wfdb

from tests.rigs.ble_sensors import ECG, PolarH10
from tests.rigs.fake_bluez import bluez_in_thread
from tests.rigs.gateway import Gateway, eventually, mqtt_inbox
from tests.rigs.needs import recordings


def microvolts(record):
    """One recording of a person at 130 Hz, over and over, under the transient with which an H10 opens."""
    signal, _ = wfdb.rdsamp(str(recordings("ecgid") / "Person_03" / f"rec_{record}"), channels=[0])
    values = 1000 * np.interp(np.arange(0, len(signal), 500 / 130), np.arange(len(signal)), signal[:, 0])
    return lambda index: values[index % len(values)] + 15_000 * np.exp(-index / 65)


def test_it_pairs_enrolls_logs_in_and_streams_again_after_the_gateway_is_killed(tmp_path):
    strap = PolarH10(first_frame_s=30, microvolts=microvolts(1), unpaired="refuses")
    with bluez_in_thread(strap), Gateway(tmp_path, ALLOW_SIMULATED="0") as gateway:
        with mqtt_inbox(gateway.mqtt_port, gateway.token("read")) as inbox:
            paired = gateway.command("pair", strap.address, "--id", "chest")
            assert paired.returncode == 0, paired.stderr
            said = " ".join(paired.stdout.split())
            assert "driver polar-h10" in said and "that is normal" in said and "It works" in said
            assert not inbox.all("status", state="offline") and strap.paired
            assert inbox.wait("status", state="streaming")["rate"] == pytest.approx(130, rel=0.002)

            gateway.enroll("alice", "chest")
            strap.microvolts = microvolts(2)
            login = gateway.authenticate("chest", "alice")
            assert (login["state"], login["user"], login["session"]["active"]) == ("accepted", "alice", True)
            assert 600 < np.median([beat["rr_ms"] for beat in inbox.all("beat") if beat["rr_ms"]]) < 1100
            assert inbox.all("wear", worn=True) and not inbox.all("gap")

        gateway.kill()
        eventually(lambda: not strap.subscribed)
        assert strap.connected and ECG in strap.running
        strap.first_frame_s, killed_t = 0, time.time()
        gateway.start()
        with mqtt_inbox(gateway.mqtt_port, gateway.token("read")) as inbox:
            assert inbox.wait("beat")["t"] > killed_t
    assert not (strap.connected or strap.running)
