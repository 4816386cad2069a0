"""Senders that speak as boards and other people's apps do, and an owner of their batches with no gateway."""

import json
from datetime import UTC, datetime
from functools import cache

import msgspec
import numpy as np

from datasets.ecg import mitdb
from gateway.sensors.protocols.bodies import read_body
from gateway.sensors.push import Receipt, without_repeats
from gateway.sensors.sequencer import LiveFeed
from gateway.sensors.spec import DeviceSpec
from gateway.sensors.uploads import LIVE_S, Stored
from tests.rigs.device_sink import Sink
from tests.rigs.needs import recordings


class Owner(Sink):
    """Takes bodies as the API and the device's owner do together. Time is passed in."""

    def __init__(self, driver="push"):
        super().__init__()
        self.spec, self.feed = DeviceSpec("sender", driver, ""), LiveFeed("sender", self)
        self.rows, self._old, self._seen = [], [], {}

    @property
    def late(self):
        """The batches that are left to the late lane."""
        return [self.rows[row] for row in sorted(self._old + self.feed.late)]

    def send(self, body, now_t):
        delivery = read_body(body if isinstance(body, bytes) else msgspec.json.encode(body), self.spec, now_t)
        if delivery.battery is not None:
            self.feed.battery(delivery.battery)
        new = [without_repeats(self.spec, batch, self._seen, now_t) for batch in delivery.batches]
        new = list(filter(None, new))
        for batch in new:
            first_t, last_t = (now_t, now_t) if batch.t is None else batch.t[[0, -1]]
            if now_t - first_t > LIVE_S:
                self._old.append(len(self.rows))
            else:
                self.feed.add(Stored(len(self.rows), "sender", batch, now_t, last_t), now_t)
            self.rows.append(batch)
        self.feed.play(now_t)
        accepted = sum(len(batch.values) for batch in new)
        return Receipt(accepted, sum(batch.sent_points for batch in delivery.batches) - accepted)


# Each sender gives its messages in order, each with the seconds from `start_t` at which it is sent. The
# formats are written out here from the apps' sources and documents, and use nothing of our decoders.


@cache
def _galaxy(name, column):
    """A seated person's values, and their times in seconds from the start of the baseline."""
    rows = np.genfromtxt(recordings("galaxy") / "P02" / f"{name}.csv.gz", delimiter=",", names=True)
    t_ms = rows["timestamp"] if name == "PPG" else rows["phoneTimestamp"] - 9 * 3_600_000
    return (t_ms - 1_710_812_342_009) / 1000, rows[column].astype(int)


def seated_bpm(from_s, to_s):
    """The chest strap's mean rate, for the senders that play this person."""
    t_s, rates = _galaxy("polar_HR", "hr")
    return rates[(t_s >= from_s) & (t_s <= to_s)].mean()


def watch_app(start_t, seconds, *, from_s=0):
    """The wear study's Galaxy Watch app. It writes floats, and large ones with an exponent."""
    t_s, ppg = _galaxy("PPG", "ppg")
    for at_s in range(0, seconds, 12):
        green = ppg[(t_s >= from_s + at_s) & (t_s < from_s + at_s + 12)]
        values = ",".join(
            f"{value:.7E}".replace("E+0", "E") if value >= 1e7 else f"{value}.0" for value in green
        )
        stamp = datetime.fromtimestamp(start_t + at_s, UTC).isoformat(timespec="milliseconds")
        stamp = stamp.replace("+00:00", "Z").replace(".000Z", "Z")
        fields = f'"device_id":"SM-R910_0a1b2c","timestamp":"{stamp}","ppg_green":[{values}]'
        if len(green):
            yield at_s + 13, f'{{{fields},"ppg_ir":[1.2366943E7],"ppg_red":[]}}'.encode()


def _notifications(seconds):
    """What a Bluetooth strap says once a second: its rate, and the intervals that ended since."""
    (rates_s, rates), (starts_s, intervals) = _galaxy("polar_HR", "hr"), _galaxy("polar_IBI", "duration")
    ends_s = starts_s + intervals / 1000
    for at_s in range(1, seconds):
        ended = (ends_s > at_s - 1) & (ends_s <= at_s)
        yield at_s, int(rates[rates_s <= at_s][-1]), intervals[ended].tolist()


def sensor_logger(start_t, seconds, *, strap=True, contact=lambda at_s: 1):
    """Sensor Logger with a strap, or with a watch's rate alone, amid the phone's other sensors."""
    for number, (at_s, rate, intervals) in enumerate(_notifications(seconds)):
        time_ns = round((start_t + at_s) * 1e9)
        values = {"heartRate_bpm": rate, "sensorContactDetected_dimensionless": contact(at_s)}
        values |= {f"rrInterval{count}_s": each / 1000 for count, each in enumerate(intervals, 1)}
        payload = [
            {"name": "location", "time": time_ns, "values": {"latitude": 48.858372, "longitude": 2.294481}},
            {"name": "heart rate", "time": time_ns, "values": values if strap else {"bpm": rate}},
            {"name": "accelerometer", "time": time_ns, "accuracy": 3, "values": {"x": 0.1, "y": 0, "z": 0}},
            {
                "name": "battery",
                "time": time_ns,
                "values": {"batteryLevel": 0.62, "batteryState": "unplugged"},
            },
        ]
        body = {"messageId": number, "sessionId": "4f1c", "deviceId": "9be2", "payload": payload}
        yield at_s + 0.3, json.dumps(body).encode()


def polar_sensor_logger(start_t, seconds):
    """The `ecg` topic of Polar Sensor Logger: a real H10 at rest, 73 samples a frame."""
    microvolts = h10_ecg()
    for first in range(0, seconds * 130 - 73, 73):
        at_s = (first + 73) / 130
        body = {"clientId": "MyPSL-01", "deviceId": "12345678", "sessionId": 1234567890, "sampleRate": 130}
        body |= {"timeStamp": round((start_t + at_s) * 1000), "ecg": microvolts[first : first + 73].tolist()}
        body["sensorTimeStamp"] = 599_616_000_000_000_000 + round(at_s * 1e9)
        yield at_s, json.dumps(body, indent=2).encode()


def polar_sensor_logger_rates(start_t, seconds):
    """Its `hr` topic."""
    for at_s, rate, intervals in _notifications(seconds):
        body = {"clientId": "MyPSL-01", "deviceId": "12345678", "sessionId": 1234567890}
        body |= {"timeStamp": round((start_t + at_s) * 1000), "hr": rate, "rr": intervals}
        yield at_s, json.dumps(body, indent=2).encode()


def h10_ecg():
    return np.load(recordings("visits") / "polar_h10.npz")["b2_day0_other_1"].astype(int)


@cache
def _record(name):
    recordings("mitdb")
    return mitdb(name)


def board(name, form, seconds, every_ms=200):
    """An ESP32 that reads an MIT-BIH record as 12-bit counts at 360 Hz."""
    counts = np.round(2000 + 400 * _record(name).leads[: seconds * 360, 0]).astype(int)
    for seq, values in enumerate(counts.reshape(-1, 360 * every_ms // 1000).tolist()):
        batch = {"signal": "ecg", "seq": seq, "values": values}
        bodies = {
            "lines": "\r\n".join(map(str, values)),
            "bare": json.dumps(batch),
            "millis": json.dumps({**batch, "t_ms": 3000 + every_ms * seq, "rate": 360, "lead_off": False}),
        }
        yield (seq + 1) * every_ms / 1000, bodies[form].encode()


def board_bpm(name, from_s, to_s):
    """From the cardiologists' marks."""
    beats_s = _record(name).beats_s
    return 60 / np.diff(beats_s[(beats_s >= from_s) & (beats_s <= to_s)]).mean()
