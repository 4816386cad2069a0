"""Watches that post their samples through every fault, and the count of what was kept of them."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

import httpx
import numpy as np
from sqlalchemy import select

from benchmarks.load.roles import Role
from gateway.history import packing
from gateway.sensors.simulation.ppg import PpgGenerator
from gateway.store.database import Database
from gateway.store.tables import Track, TrackHour

_RATE_HZ, _BATCH_S = 25, 12
_RETRY_S = 1


class Watch:
    """It posts each batch `late_s` after its end, by the true clock, and again until it gets a 2xx."""

    def __init__(self, api: Role, database_url: str, name: str, late_s: int) -> None:
        self.acknowledged: set[int] = set()  # Unix seconds
        self._api, self._database_url, self._name, self._late_s = api, database_url, name, late_s
        self._stop = threading.Event()

    @contextmanager
    def posting(self) -> Iterator[None]:
        self._api.call("POST", "/v1/devices", id=self._name, driver="push")
        (thread := threading.Thread(target=self._post_each)).start()
        try:
            yield
        finally:
            self._stop.set()
            thread.join()

    def missing(self) -> set[int]:
        """The acknowledged seconds that the timeline lacks. No route tells of single seconds."""
        query = select(TrackHour.hour, TrackHour.minutes).join(Track).where(Track.device == self._name)
        with closing(Database(self._database_url)) as database, database.transaction(writing=False) as db:
            hours = [
                3600 * hour + np.flatnonzero(packing.unpack_seen(row)) for hour, row in db.execute(query)
            ]
        return self.acknowledged.difference(*(hour.tolist() for hour in hours))

    def _post_each(self) -> None:
        wrist, start = PpgGenerator(self._name, seed=1), int(time.time()) - self._late_s
        while not self._stop.wait(max(0.0, start + _BATCH_S + self._late_s - time.time())):
            values, _ = wrist.read(_RATE_HZ * _BATCH_S)
            t_ms = 1000 * (start + np.arange(len(values)) / _RATE_HZ)
            while not self._post({"t_ms": t_ms.tolist(), "values": values.round(2).tolist()}):
                if self._stop.wait(_RETRY_S):
                    return
            self.acknowledged.update(range(start, start + _BATCH_S))
            start += _BATCH_S

    def _post(self, batch: dict[str, object]) -> bool:
        with suppress(httpx.TransportError):
            return self._api.http.post(f"/v1/devices/{self._name}/samples", json=batch).is_success
        return False
