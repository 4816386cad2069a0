"""The table of drivers. Each names how a kind of sensor is reached, what it sends, and its profile."""

import difflib
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial

from gateway.bus.bus import Bus
from gateway.common.readings import Decoder
from gateway.sensors.ingest import Ingest
from gateway.sensors.plugins import BleDriver, PluginProtocol, SerialDriver, load_plugins
from gateway.sensors.protocols.ad8232 import Ad8232Decoder
from gateway.sensors.protocols.ads1292r import Ads1292rDecoder
from gateway.sensors.protocols.bangle import BangleProtocol
from gateway.sensors.protocols.base import SensorProtocol
from gateway.sensors.protocols.frames import FrameDecoder
from gateway.sensors.protocols.heart_rate import HeartRateProtocol
from gateway.sensors.protocols.polar.control import Stream
from gateway.sensors.protocols.polar.protocol import PolarProtocol
from gateway.sensors.sources import board, camera, polar_recorder, replay, simulator, text, wearable
from gateway.sensors.spec import COMMON_OPTIONS, DeviceConfigError, DeviceSpec, checked_options
from processors.blocks import Signal
from processors.profiles import Profile, parse_profile

# Runs one connection, until it fails with `DeviceError`. Its first argument gives the spec as it is now.
Source = Callable[[Callable[[], DeviceSpec], Ingest], Awaitable[None]]
Subscriber = Callable[[Bus, Callable[[], DeviceSpec], Ingest], Awaitable[None]]

MAX_ADDRESS_CHARS = 1000
CAMERAS = ("finger-camera", "face-camera")  # what a phone may relay, beside the sensors


@dataclass(frozen=True, slots=True)
class Driver:
    summary: str
    signals: tuple[Signal, ...] | Callable[[DeviceSpec], tuple[Signal, ...]]
    source: Source | None = None
    check: Callable[[DeviceSpec], DeviceSpec] = lambda spec: spec
    options: tuple[str, ...] = ()
    profile: str = "generic"
    simulated: bool = False  # what it sends does not come from a living person, now
    live_options: bool = False  # its source follows changes of options by itself
    uart: board.Board | None = None
    protocol: Callable[[], SensorProtocol] | None = None  # how to talk to it when a phone relays it
    ble_name: str | None = None  # a pattern for the start of its advertised name
    subscriber: Subscriber | None = None  # in place of `source`, for a phone that publishes to the broker

    @property
    def remote(self) -> bool:
        """Its samples come in through the API or the broker, so there is no connection to supervise."""
        return self.source is None and self.subscriber is None

    @property
    def through_phone(self) -> bool:
        """The gateway does not hear the sensor itself, so it cannot vouch for where samples come from."""
        return self.source is None

    def source_on(self, bus: Bus | None) -> Source | None:
        return partial(self.subscriber, bus) if self.subscriber and bus else self.source


def _board(
    summary: str,
    signals: tuple[Signal, ...],
    decoder: Callable[[], Decoder],
    baud: int,
    profile: str = "generic",
) -> Driver:
    uart, names = board.Board(decoder, baud), ("baud", "serial_number")
    return Driver(
        summary,
        signals,
        uart.stream,
        board.check,
        names,
        profile,
        uart=uart,
        protocol=lambda: SensorProtocol(decoder()),
    )


def _wearable(
    summary: str,
    signals: tuple[Signal, ...],
    protocol: Callable[[], SensorProtocol],
    profile: str = "generic",
    ble_name: str | None = None,
) -> Driver:
    source = wearable.Wearable(protocol).stream
    return Driver(
        summary, signals, source, wearable.check, profile=profile, protocol=protocol, ble_name=ble_name
    )


def relayed_format(name: str) -> str:
    """Raises `DeviceConfigError` unless a phone can relay a sensor of that name."""
    known = [*(known for known, driver in DRIVERS.items() if driver.protocol), *CAMERAS]
    if name not in known:
        raise DeviceConfigError(f"The 'decoder' of a phone is one of {', '.join(known)}; not {name[:80]!r}.")
    return name


def _check_phone(spec: DeviceSpec) -> DeviceSpec:
    if "decoder" in spec.options:
        relayed_format(spec.options["decoder"])
    return spec


def _phone_signals(spec: DeviceSpec) -> tuple[Signal, ...]:
    if "decoder" not in spec.options:
        return ("ecg", "ppg", "rgb", "rr", "bpm", "acc", "resp")
    decoder = spec.options["decoder"]
    return signals_of(replace(spec, driver="camera" if decoder in CAMERAS else decoder))


_IN_BATCHES: tuple[Signal, ...] = ("ecg", "ppg", "acc", "rr", "bpm", "worn")

DRIVERS: dict[str, Driver] = {
    "ad8232": _board("An AD8232 sketch that prints one value a line", ("ecg",), Ad8232Decoder, 9600),
    "ads1292r": _board("An ADS1292R with ProtoCentral's sketch", ("ecg", "resp"), Ads1292rDecoder, 57600),
    "pulsegate": _board("An AD8232 or ADS1292R with our firmware", ("ecg", "resp"), FrameDecoder, 9600),
    "text": Driver(
        "Any board that prints lines",
        text.signals,
        text.stream,
        text.check,
        ("baud", "serial_number", "signal", "column"),
    ),
    "polar-h10": _wearable(
        "A Polar H10 strap", ("ecg", "acc"), lambda: PolarProtocol(Stream.ECG), ble_name=r"Polar H10\b"
    ),
    "polar-verity": _wearable(
        "A Polar Verity Sense or OH1",
        ("ppg", "acc"),
        lambda: PolarProtocol(Stream.PPG),
        "polar-verity",
        r"Polar (Verity )?Sense\b|Polar OH1\b",
    ),
    "ble-heart-rate": _wearable(
        "Any strap or watch that broadcasts heart rate", ("bpm", "rr"), HeartRateProtocol
    ),
    "bangle-js": _wearable(
        "A Bangle.js 2 on its stock firmware", ("ppg", "acc"), BangleProtocol, "bangle-js", r"Bangle\.js\b"
    ),
    "camera": Driver("A webcam or a video file", ("rgb",), camera.stream, camera.check, ("loop",)),
    "replay": Driver(
        "A recording, played in real time",
        replay.signals,
        replay.stream,
        replay.check,
        ("loop", "rate", "column", "signal", *replay.TABLE_OPTIONS),
        simulated=True,
    ),
    "simulator": Driver(
        "A made-up ECG or wrist PPG",
        simulator.signals,
        simulator.stream,
        simulator.check,
        ("person", "state", "bpm"),
        simulated=True,
        live_options=True,
    ),
    "phone": Driver(
        "A sensor or camera that a phone relays", _phone_signals, None, _check_phone, ("decoder",)
    ),
    "polar-recorder": Driver(
        "A Polar sensor, through the Android app Polar Recorder",
        ("ecg", "ppg", "acc", "bpm", "rr"),
        check=polar_recorder.check,
        subscriber=polar_recorder.stream,
    ),
    "push": Driver("Any device that posts batches of samples", _IN_BATCHES),
    "mqtt": Driver(
        "A board or an app that publishes to the broker",
        _IN_BATCHES,
        check=text.check_signal,
        options=("signal", "column"),
    ),
    "galaxy-watch": Driver(
        "An app on a Galaxy Watch, posting batches",
        ("ppg", "acc", "rr", "bpm", "worn"),
        profile="galaxy-watch",
    ),
}


def _from_plugin(plugin: SerialDriver | BleDriver) -> Driver:
    if isinstance(plugin, SerialDriver):
        return _board(plugin.summary, plugin.signals, plugin.decoder, plugin.baud, plugin.profile)
    protocol = partial(PluginProtocol, plugin)
    return _wearable(plugin.summary, plugin.signals, protocol, plugin.profile, plugin.name)


_PLUGINS, FAILED_PLUGINS = load_plugins(DRIVERS)
DRIVERS.update({name: _from_plugin(plugin) for name, plugin in _PLUGINS.items()})


def driver_named(name: str) -> Driver:
    """A device stays paired when its driver's package is removed or breaks. It is then offline, with why."""
    if name in DRIVERS:
        return DRIVERS[name]

    async def refuse(*_: object) -> None:
        raise DeviceConfigError(_no_such_driver(name))

    return Driver("", (), refuse)


def _no_such_driver(name: str) -> str:
    close = difflib.get_close_matches(name[:80], DRIVERS, n=1)
    choices = f"Did you mean '{close[0]}'? " if close else ""
    choices += f"Choose one of {', '.join(DRIVERS)}, or install the package that adds it."
    return FAILED_PLUGINS.get(name, f"There is no driver {name[:80]!r}. {choices}")


def validate(spec: DeviceSpec) -> DeviceSpec:
    """The spec as it should be stored. Raises `DeviceConfigError`. May block on files and ports."""
    spec = replace(spec, driver=spec.driver.strip().lower(), address=spec.address.strip())
    if spec.driver not in DRIVERS:
        raise DeviceConfigError(_no_such_driver(spec.driver))
    driver = DRIVERS[spec.driver]
    if len(spec.address) > MAX_ADDRESS_CHARS or not spec.address.replace("\u00a0", " ").isprintable():
        raise DeviceConfigError(f"An address is one line of at most {MAX_ADDRESS_CHARS:,} characters.")
    spec = replace(spec, options=checked_options(spec.driver, spec.options, COMMON_OPTIONS + driver.options))
    spec = driver.check(spec)
    profile_of(spec)
    return spec


def profile_of(spec: DeviceSpec) -> Profile:
    """The profile of a spec that `validate` returned."""
    decoder = spec.options.get("decoder")
    usual = decoder if decoder in CAMERAS else DRIVERS.get(decoder or "", driver_named(spec.driver)).profile
    try:
        return parse_profile(spec.options.get("profile", usual), spec.options.get("wear_method"))
    except ValueError as error:
        raise DeviceConfigError(str(error)) from error


def signals_of(spec: DeviceSpec) -> tuple[Signal, ...]:
    """All that the device may send, for a spec that `validate` returned."""
    signals = driver_named(spec.driver).signals
    return signals(spec) if callable(signals) else signals
