"""What must hold after any fault."""

import resource
import time
from contextlib import contextmanager

from tests.rigs.gateway import eventually


@contextmanager
def full_disk(gateway):
    """No file can be written beyond its first 32 kB: the log has room, and the database has none."""
    limits = resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (32_768, limits[1]))
    try:
        yield
    finally:
        resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, limits)


def wait_for_beats(inbox, *devices):
    """Beats that are newer than this call reach the subscriber."""
    seen = {device: len(inbox.all("beat", device=device)) for device in devices}
    eventually(lambda: all(len(inbox.all("beat", device=name)) >= count + 3 for name, count in seen.items()))


def log_in(gateway, device="desk", user="alice"):
    """An accepted capture, whose session is alive."""
    eventually(lambda: gateway.device(device)["worn"])
    capture = gateway.authenticate(device, user)
    assert capture["state"] == "accepted", capture
    assert gateway.session(capture)["active"]
    return capture


def wait_until_collecting(gateway, capture):
    eventually(lambda: gateway.call("GET", f"/v1/captures/{capture['id']}")["state"] == "collecting")
    return capture


def holdings(gateway):
    """Everything that the gateway has acknowledged."""
    users = {user["id"]: user["enrollments"] for user in gateway.call("GET", "/v1/users")}
    return users, [(device["id"], device["address"]) for device in gateway.call("GET", "/v1/devices")]


def assert_every_auth_event_arrives(gateway, inbox):
    stored = {event["id"] for event in gateway.call("GET", "/v1/events", type="auth", limit=1000)["events"]}
    assert stored
    eventually(lambda: stored <= {event["id"] for event in inbox.all("auth")})


def metric(gateway, name):
    lines = gateway.http.get("/metrics").raise_for_status().text.splitlines()
    return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith(f"pulsegate_{name}"))


def since(events, t):
    return [event for event in events if t <= event["t"] <= time.time()]
