"""The JSON bodies that senders post or publish: our own batch, and those of other people's apps.

Each decoder declares the fields that it uses. All others, such as a phone's location, are never decoded.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Raw, Struct

from gateway.sensors.batches import MAX_AGE_S, MAX_POINTS, Batch, BatchError, Delivery, checked_batch
from gateway.sensors.spec import DeviceSpec
from processors.blocks import Signal

_Numbers = Annotated[list[float | None], Meta(max_length=MAX_POINTS)]

# Samsung's older tracker gives 500 where it has no status to give, which says nothing against the sample.
_GOOD_STATUS = {"galaxy-watch": (0, 500)}


class OwnBatch(Struct, forbid_unknown_fields=True):
    values: list[Any]
    signal: str | None = None
    t_ms: list[float] | float | None = None
    status: list[int] | None = None
    unit: str | None = None
    battery: Annotated[int, Meta(ge=0, le=100)] | None = None
    seq: int | None = None
    rate: float | None = None
    lead_off: bool | Annotated[int, Meta(ge=0, le=1)] = False


def own_batch(body: OwnBatch, spec: DeviceSpec, now_t: float) -> Delivery:
    good = _GOOD_STATUS.get(spec.driver, (0,))
    batch = checked_batch(
        spec.options.get("signal", "ppg") if body.signal is None else body.signal,
        body.values,
        now_t,
        t_ms=body.t_ms,
        bad=None if body.status is None else [code not in good for code in body.status],
        unit=body.unit,
        seq=body.seq,
        rate_hz=body.rate,
        lead_off=bool(body.lead_off),
    )
    return Delivery([batch], body.battery)


class _WatchWindow(Struct):
    timestamp: Annotated[datetime, Meta(tz=True)]
    ppg_green: _Numbers


# In two hours from a Galaxy Watch 5, at 24.9 Hz, 12 s without a loss held 295 to 301 samples.
_WINDOW_S, _WATCH_HZ = 12.0, 24.9
_WHOLE_WINDOW = range(295, 307)


def _watch_window(body: _WatchWindow, _: DeviceSpec, now_t: float) -> Delivery:
    """A short window lacks its end, so it keeps the watch's pace and leaves a gap. It is never stretched."""
    count = len(body.ppg_green)
    if count > _WHOLE_WINDOW[-1]:
        raise BatchError(f"ppg_green: A window is 12 s at 25 Hz, and cannot hold {count} values.")
    if not count:
        return Delivery([])
    rate_hz = count / _WINDOW_S if count in _WHOLE_WINDOW else _WATCH_HZ
    t_ms = 1000 * body.timestamp.timestamp()
    names = {"t_ms": "timestamp", "values": "ppg_green"}
    return Delivery([_renaming(names, "ppg", body.ppg_green, now_t, t_ms=t_ms, rate_hz=rate_hz)])


class _LoggedItem(Struct):
    name: str = ""
    time: float = 0  # Unix nanoseconds
    values: Raw = Raw(b"{}")


class _LoggedItems(Struct):
    payload: list[_LoggedItem]


_HEART_VALUE = re.compile(rb'"(bpm|heartRate_bpm|rrInterval1_s|sensorContactDetected_dimensionless)"')
_LONGEST_INTERVAL_S = 64  # that Bluetooth's format can hold


def _sensor_logger(body: _LoggedItems, _: DeviceSpec, now_t: float) -> Delivery:
    """It goes by the values' names, since the names of the heart's items are not documented."""
    points: dict[tuple[Signal, bool], list[tuple[float, float | None]]] = defaultdict(list)
    battery = None
    for item in body.payload:
        if item.name == "battery":
            level = _numbers_of(item).get("batteryLevel", -1)
            battery = round(100 * level) if 0 <= level <= 1 else battery
        elif _HEART_VALUE.search(item.values):
            if item.time / 1e9 < now_t - MAX_AGE_S:
                raise BatchError("payload.time: It must be in Unix nanoseconds, and at most 7 days old.")
            for signal, lead_off, t_ms, value in _logged_heart(_numbers_of(item), item.time / 1e6):
                points[signal, lead_off].append((t_ms, value))
    names, batches = {"t_ms": "payload.time", "values": "payload.values"}, []
    for (signal, lead_off), each in points.items():
        times_ms, values = zip(*each, strict=True)
        batches.append(_renaming(names, signal, values, now_t, t_ms=times_ms, lead_off=lead_off))
    return Delivery(batches, battery)


def _numbers_of(item: _LoggedItem) -> dict[str, float]:
    values = msgspec.json.decode(item.values, type=dict[str, Any])
    return {name: float(value) for name, value in values.items() if isinstance(value, int | float)}


def _logged_heart(
    values: dict[str, float], t_ms: float
) -> Iterator[tuple[Signal, bool, float, float | None]]:
    """Each point's signal, whether the strap had lost contact, its time and its value."""
    if (contact := values.get("sensorContactDetected_dimensionless")) is not None:
        yield "worn", False, t_ms, contact
    if (rate := values.get("bpm", values.get("heartRate_bpm"))) is not None:
        yield "bpm", contact == 0, t_ms, rate or None  # 0 means that the sensor has no rate
    intervals_ms: list[float] = []
    while 0 < (interval_s := values.get(f"rrInterval{len(intervals_ms) + 1}_s", 0)) < _LONGEST_INTERVAL_S:
        intervals_ms.append(1000 * interval_s)
    for interval_ms in reversed(intervals_ms):  # the last one ended about when the item was logged
        yield "rr", contact == 0, t_ms, interval_ms
        t_ms -= interval_ms


class _PolarMessage(Struct, rename="camel"):
    sample_rate: float | None = None
    sensor_time_stamp: Annotated[int, Meta(ge=0, lt=2**63 - 1)] | None = (
        None  # of the last sample, in nanoseconds
    )
    ecg: _Numbers = []  # uV
    hr: float | None = None
    rr: _Numbers = []


def _polar_sensor_logger(body: _PolarMessage, _: DeviceSpec, now_t: float) -> Delivery:
    """The app sends each frame at once, so its arrival and the sensor's stamp give its time."""
    batches = []
    if body.ecg:
        millivolts = np.array(body.ecg, np.float64) / 1000
        names = {"rate": "sampleRate", "values": "ecg"}
        batch = _renaming(names, "ecg", millivolts, now_t, unit="mV", rate_hz=body.sample_rate)
        if body.sensor_time_stamp and body.sample_rate:
            device_t = np.full(len(millivolts), np.nan)
            device_t[0] = body.sensor_time_stamp / 1e9 - (len(millivolts) - 1) / body.sample_rate
            batch = replace(batch, device_t=device_t)
        batches.append(batch)
    if body.hr is not None:
        batches.append(checked_batch("bpm", [body.hr or None], now_t))
    if body.rr:
        batches.append(_renaming({"values": "rr"}, "rr", body.rr, now_t))
    return Delivery(batches)


def _renaming(names: dict[str, str], signal: Signal, values: object, now_t: float, **fields: Any) -> Batch:
    """An error names the field as the app calls it."""
    try:
        return checked_batch(signal, values, now_t, **fields)
    except BatchError as error:
        field, _, complaint = str(error).partition(": ")
        raise BatchError(f"{names.get(field, field)}: {complaint}") from None


# A body is known by a field that no other has.
BODIES: dict[str, tuple[type[Struct], Callable[[Any, DeviceSpec, float], Delivery]]] = {
    "values": (OwnBatch, own_batch),
    "ppg_green": (_WatchWindow, _watch_window),
    "payload": (_LoggedItems, _sensor_logger),
    "timeStamp": (_PolarMessage, _polar_sensor_logger),
}


def is_body(message: bytes) -> bool:
    """False for lines of text, which may be small JSON objects too."""
    return message.lstrip().startswith(b"{") and any(f'"{field}"'.encode() in message for field in BODIES)


def read_body(content: bytes, spec: DeviceSpec, now_t: float) -> Delivery:
    """Raises `BatchError`."""
    content = content.removeprefix(b"\xef\xbb\xbf")
    try:
        fields = msgspec.json.decode(content, type=dict[str, Raw])
        kind, decode = next(BODIES[field] for field in BODIES if field in fields)
        return decode(msgspec.json.decode(content, type=kind), spec, now_t)
    except StopIteration:
        raise BatchError(f"The body has none of the fields {', '.join(BODIES)}.") from None
    except msgspec.ValidationError as error:
        complaint, _, where = str(error).partition(" - at `$.")
        raise BatchError(f"{where.rstrip('`')[:80] or 'body'}: {complaint[:200]}.") from None
    except (msgspec.DecodeError, RecursionError, UnicodeError, OverflowError):
        raise BatchError("The body is not valid JSON.") from None
