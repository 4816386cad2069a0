"""A paired device with its options, and what its driver reports."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Protocol

import msgspec
from msgspec import Meta

from processors.blocks import Block


class DeviceConfigError(ValueError):
    """The driver, address or options cannot work. The message names the cause and the remedy."""


class DeviceError(Exception):
    """The device cannot be read just now. The message names the cause and, where there is one, the remedy."""


@dataclass(frozen=True, slots=True)
class DeviceSpec:
    id: str
    driver: str
    address: str
    options: Mapping[str, Any] = field(default_factory=dict)  # JSON values


@dataclass(frozen=True, slots=True)
class DeviceStatus:
    state: Literal["connecting", "streaming", "offline"]
    reason: str | None = None
    rate: float | None = None
    battery: int | None = None


class DeviceSink(Protocol):
    """Where a supervisor delivers. Neither call may block."""

    def block(self, block: Block) -> None: ...

    def status(self, status: DeviceStatus) -> None: ...


_Text = Annotated[str, Meta(min_length=1, max_length=200)]


@dataclass(frozen=True, slots=True)
class Option:
    type: Any
    expected: str


OPTIONS = {
    "profile": Option(str | dict[str, Any], "the name of a profile, or a calibrated one"),
    "wear_method": Option(Literal["pulse", "vote"], "'pulse' or 'vote'"),
    "baud": Option(Annotated[int, Meta(ge=300, le=4_000_000)], "a baud rate such as 9600 or 115200"),
    "serial_number": Option(_Text, "the serial number of a USB device, as text"),
    "loop": Option(bool, "true or false"),
    "rate": Option(Annotated[float, Meta(gt=0, le=100_000)], "a rate in Hz"),
    "column": Option(_Text, "the name of a column, or its number, as text"),
    "time_column": Option(_Text, "the name of a column, or its number, as text"),
    "time_unit": Option(_Text, "a unit such as 'ms'"),
    "unit": Option(_Text, "a unit such as 'mV'"),
    "lead_off": Option(_Text, "the name of a column, or its number, as text"),
    "rows": Option(_Text, "the kind of row to read"),
    "separator": Option(_Text, "a character, or 'tab', 'space' or 'none'"),
    "header_lines": Option(Annotated[int, Meta(ge=0, le=2000)], "a number of lines"),
    "signal": Option(Literal["ecg", "ppg", "rgb", "resp", "rr", "bpm"], "a signal such as 'ecg' or 'ppg'"),
    "person": Option(_Text | int | float, "any text or number"),
    "state": Option(_Text, "a state such as 'worn'"),
    "bpm": Option(Annotated[float, Meta(ge=25, le=240)], "a heart rate from 25 to 240"),
    "decoder": Option(_Text, "the name of a sensor's format"),
}
COMMON_OPTIONS = ("profile", "wear_method")


def checked_options(driver: str, options: Mapping[str, Any], allowed: Collection[str]) -> dict[str, Any]:
    """Numbers and booleans may come as text, as a command line gives them. A null counts as left out."""
    result = {}
    for name, value in options.items():
        if name not in allowed:
            raise DeviceConfigError(
                f"The driver '{driver}' has no option {name[:80]!r}. It takes {', '.join(sorted(allowed))}."
            )
        if value is None:
            continue
        try:
            as_given = (
                str(value)
                if name in ("column", "time_column", "lead_off", "rows") and type(value) is int
                else value
            )
            result[name] = msgspec.convert(as_given, OPTIONS[name].type, strict=False)
        except (msgspec.ValidationError, UnicodeError):
            raise DeviceConfigError(f"The option '{name}' must be {OPTIONS[name].expected}.") from None
    return result
