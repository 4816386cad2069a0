"""Senders that speak as boards and other people's apps do, and an owner of their batches with no gateway."""

import msgspec

from gateway.sensors.protocols.bodies import read_body
from gateway.sensors.push import Receipt, without_repeats
from gateway.sensors.sequencer import LiveFeed
from gateway.sensors.spec import DeviceSpec
from gateway.sensors.uploads import LIVE_S, Stored
from tests.rigs.device_sink import Sink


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
        new = [each for batch in delivery.batches if (each := without_repeats(self.spec, batch, self._seen))]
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
