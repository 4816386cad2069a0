"""The ESP32 sketch, compiled against stand-ins with the lines that `pair` prints, sends to a real gateway."""

import re
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from datasets.ecg import mitdb
from pulsegate.server.tls import make_tls
from tests.rigs import senders
from tests.rigs.gateway import ADMIN, Gateway, eventually, free_port, mqtt_inbox
from tests.rigs.needs import program, recordings

STAND_INS = Path(__file__).parent / "esp32"
SKETCH = Path(__file__).parents[2] / "firmware" / "esp32_ad8232"
HELD_S = 8


def compiled(folder, lines):
    """As the tutorial says, the printed lines replace those in settings.h."""
    shutil.copytree(SKETCH, folder)
    template = (folder / "settings.h").read_text()
    assert re.findall(r"const \w+ MQTT_\w+", template) == re.findall(r"const \w+ MQTT_\w+", lines)
    wifi = template.partition("const char MQTT_HOST")[0].replace('""', '"home"')
    (folder / "settings.h").write_text(wifi + lines)
    flags = ["-std=gnu++20", "-Wall", "-Wextra", "-Werror", "-Wno-parentheses", f"-DHELD_S={HELD_S}"]
    sources = ["-x", "c++", "-include", "Arduino.h", "esp32_ad8232.ino", STAND_INS / "board.cpp"]
    libraries = ["-pthread", "-lmbedtls", "-lmbedx509", "-lmbedcrypto"]
    command = [program("g++", "g++"), *flags, "-I", STAND_INS, *sources, *libraries, "-o", "board"]
    subprocess.run(command, cwd=folder, check=True)
    recordings("mitdb")
    millivolts = resample_poly(mitdb("115").leads[: 600 * 360, 0], 25, 36)
    np.round(2000 + 400 * millivolts).astype("<u2").tofile(folder / "counts")
    return folder


@contextmanager
def running(folder):
    """Gives what sets the board's surroundings, and what reads its serial monitor."""
    with (
        (folder / "monitor").open("w") as monitor,
        subprocess.Popen(["./board", "counts"], cwd=folder, stdin=subprocess.PIPE, stdout=monitor) as board,
    ):

        def surround(wifi=1, electrode_off=0):
            board.stdin.write(b"%d %d\n" % (wifi, electrode_off))
            board.stdin.flush()

        yield surround, (folder / "monitor").read_text


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    flags = "--lan", "--host", "127.0.0.1", "--mqtts-port", free_port()
    with Gateway(tmp_path_factory.mktemp("gateway"), *flags) as gateway:
        printed = gateway.command("pair", "--driver", "mqtt", "--id", "chest", "--user", "alice").stdout
        gateway.lines = re.search(r"const char MQTT_HOST.*PEM\";", printed, re.DOTALL)[0]
        yield gateway


def test_the_board_gives_rate_and_wear_through_outages_and_counts_what_it_loses(gateway, tmp_path):
    folder = compiled(tmp_path / "sketch", gateway.lines)
    with mqtt_inbox(gateway.mqtt_port, ADMIN) as inbox, running(folder) as (surround, monitor):
        booted_t = time.time()

        def check_rate_from_now():
            since_t = time.time() + 2
            rate = eventually(lambda: [e for e in inbox.all("heart_rate") if e["bpm"] and e["t"] > since_t])[
                0
            ]
            at_s = rate["t"] - booted_t
            assert rate["bpm"] == pytest.approx(senders.board_bpm("115", at_s - 8, at_s), abs=4)
            assert rate["t"] < time.time() + 1

        def go_out_of_range(seconds):
            surround(wifi=0)
            time.sleep(seconds)
            surround()
            check_rate_from_now()

        inbox.wait("wear", worn=True)
        go_out_of_range(1)
        assert (inbox.all("gap"), "Lost" in monitor()) == ([], False)

        go_out_of_range(HELD_S + 2)
        lost = int(re.findall(r"Lost (\d+) samples", monitor())[-1])
        assert lost >= 250
        assert [gap["duration_s"] for gap in inbox.all("gap")] == [pytest.approx(lost / 250, abs=0.3)]

        gateway.stop()
        gateway.start()
        check_rate_from_now()
        surround(electrode_off=1)
        inbox.wait("wear", worn=False)


def test_the_board_sends_nothing_to_a_gateway_that_its_certificate_does_not_vouch_for(gateway, tmp_path):
    stranger = make_tls(tmp_path / "tls", []).board_authority
    lines = re.sub(r"-----BEGIN.*-----\n", stranger, gateway.lines, flags=re.DOTALL)
    with running(compiled(tmp_path / "sketch", lines)) as (_, monitor):
        assert "Certificate verification failed" in eventually(monitor)
        assert "Connected" not in monitor()
