import subprocess
import sys

import pytest

from gateway.sensors.drivers import DRIVERS, profile_of, signals_of, validate
from gateway.sensors.spec import COMMON_OPTIONS, OPTIONS, DeviceConfigError, DeviceSpec
from tests.rigs.cli import ROOT


@pytest.mark.parametrize(
    ("driver", "address", "options", "words"),
    [
        ("ad8233", "/dev/ttyUSB0", {}, "Choose one of ad8232"),
        ("ad8232", "", {}, "not an address"),
        ("ad8232", "rfc2217://bridge:1", {}, "not an address"),
        ("ad8232", "socket://bridge", {}, "not an address"),
        ("ad8232", "socket://bridge:70000", {}, "not an address"),
        ("ad8232", "/dev/tty\0", {}, "one line"),
        ("ad8232", "/" + "a" * 2000, {}, "at most 1,000"),
        ("ad8232", __file__, {}, "use the driver 'replay'"),
        ("ad8232", "COM3", {"buad": 9600}, "no option 'buad'. It takes baud"),
        ("ad8232", "COM3", {"baud": "fast"}, "'baud' must be"),
        ("ad8232", "COM3", {"baud": True}, "'baud' must be"),
        ("polar-h10", "/dev/ttyUSB0", {}, "Bluetooth address"),
        ("simulator", "eeg", {}, "'ecg' or 'ppg'"),
        ("simulator", "ecg", {"state": "desk"}, "worn, lead_off"),
        ("simulator", "ecg", {"bpm": "nan"}, "25 to 240"),
        ("simulator", "ppg", {"profile": "fitbit"}, "no profile 'fitbit'"),
        ("replay", "", {}, "path of a recording"),
        ("replay", "~nobody-of-that-name/a.csv", {}, "a.csv"),
        ("camera", "rtsp://camera", {}, "neither a webcam"),
        ("phone", "", {"decoder": "replay"}, "one of ad8232"),
    ],
)
def test_what_cannot_work_is_refused_by_name(driver, address, options, words):
    with pytest.raises(DeviceConfigError, match=words):
        validate(DeviceSpec("a", driver, address, options))


def test_a_spec_is_normalized_once_and_for_all():
    spec = validate(DeviceSpec("a", "AD8232", " socket://[::1]:23 ", {"baud": "9600", "profile": None}))
    assert spec == validate(spec) == DeviceSpec("a", "ad8232", "socket://[::1]:23", {"baud": 9600})


@pytest.mark.parametrize(
    ("driver", "address", "options", "signal", "profile"),
    [
        ("simulator", "ppg", {}, "ppg", "generic"),
        ("bangle-js", "ble://x", {}, "ppg", "bangle-js"),
        ("bangle-js", "x", {"profile": "generic"}, "ppg", "generic"),
        ("galaxy-watch", "", {}, "ppg", "galaxy-watch"),
        ("phone", "", {"decoder": "polar-verity"}, "ppg", "polar-verity"),
        ("phone", "", {"decoder": "face-camera"}, "rgb", "face-camera"),
        ("phone", "", {}, "ecg", "generic"),
    ],
)
def test_the_main_signal_and_the_profile(driver, address, options, signal, profile):
    spec = validate(DeviceSpec("a", driver, address, options))
    assert (signals_of(spec)[0], profile_of(spec).name) == (signal, profile)


def test_which_drivers_are_simulated_or_remote():
    assert {name for name, driver in DRIVERS.items() if driver.simulated} == {"simulator", "replay"}
    assert {name for name, driver in DRIVERS.items() if driver.remote} == {
        "phone",
        "push",
        "mqtt",
        "galaxy-watch",
    }


def test_every_driver_and_option_is_documented():
    assert {name for driver in DRIVERS.values() for name in COMMON_OPTIONS + driver.options} == set(OPTIONS)
    page = (ROOT / "docs" / "sensors.md").read_text()
    assert [name for name in (*DRIVERS, *OPTIONS) if f"`{name}`" not in page] == []


def test_bleak_and_opencv_are_loaded_only_when_used():
    modules = ", ".join(
        f"gateway.sensors.{name}" for name in ("supervisor", "push", "relay", "checks", "detection")
    )
    code = f"import sys, {modules}; print([name for name in ('bleak', 'cv2') if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "[]"
