"""A real `pulsegate serve` in a process of its own, and independent clients that listen to it."""

import itertools
import json
import os
import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress

import httpx
import paho.mqtt.client as mqtt
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from tests.rigs import cli

ADMIN = "admin-token-of-the-tests"


# Each worker has ports of its own, below those that the system hands out, and gives each in its turn.
_FIRST_PORT = 11_000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 20)
_turns = itertools.count(os.getpid() * 37)


def free_port():
    for _ in range(1000):
        port = _FIRST_PORT + next(_turns) % 1000
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


def eventually(check, timeout_s=60, every_s=None):
    """The first true result of `check`. By default, a costly one is tried ever less often."""
    started = asked = time.monotonic()
    while not (result := check()):
        now = time.monotonic()
        assert now < started + timeout_s, f"still not so after {timeout_s} s"
        usual_s = max(0.1, min(100 * (now - asked), (now - started) / 4, 0.7))
        time.sleep(usual_s if every_s is None else every_s)
        asked = time.monotonic()
    return result


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


class Gateway:
    """`with Gateway(tmp_path, "--flag", SETTING="value") as gateway`. Settings go without PULSEGATE_."""

    def __init__(self, folder, *flags, data_dir=None, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.data_dir = data_dir or folder / "data"
        self.port, self.mqtt_port = free_port(), free_port()
        self.url = f"{'https' if '--lan' in flags else 'http'}://127.0.0.1:{self.port}"
        self.log_file = folder / f"gateway-{self.port}.log"
        self.flags = ["--data-dir", self.data_dir, "--port", self.port, "--mqtt-port", self.mqtt_port, *flags]
        settings = {"ADMIN_TOKEN": ADMIN, "ALLOW_SIMULATED": "1", **settings}
        self.home = {"XDG_STATE_HOME": folder / "state", "XDG_DATA_HOME": folder / "share"}
        self.env = {**self.home, **{f"PULSEGATE_{name}": value for name, value in settings.items()}}
        self.http = httpx.Client(
            base_url=self.url, headers=bearer(ADMIN), timeout=90, verify=False, trust_env=False
        )
        self.process = None

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, kind, *_):
        self.http.close()
        try:
            self.stop()
        finally:
            self.kill()
            print(self.log)  # pytest shows it when the test fails
        assert kind or "Traceback" not in self.log

    @property
    def log(self):
        return self.log_file.read_text()

    def start(self, wait=True):
        with self.log_file.open("a") as log:
            command = [*cli.COMMAND, "serve", *map(str, self.flags)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=cli.environment(**self.env))
        if wait:
            eventually(self.is_healthy, 90)

    def is_healthy(self):
        assert self.process.poll() is None, self.log
        with suppress(httpx.TransportError):
            return self.http.get("/healthz").status_code == 200
        return False

    def stop(self):
        """As Ctrl-C does. Gives the exit code."""
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def command(self, *arguments, **options):
        """Run a client command with no flags, as on the gateway's own machine."""
        return cli.run(*arguments, **self.home, **options)

    def call(self, method, path, body=None, token=ADMIN, **query):
        """The JSON of a request that must succeed."""
        response = self.http.request(method, path, json=body, params=query, headers=bearer(token))
        assert response.is_success, f"{method} {path}: {response.status_code} {response.text}"
        return response.json() if response.content else None

    def token(self, scope, **fields):
        return self.call("POST", "/v1/tokens", {"scope": scope, **fields})["token"]

    def pair(self, device, driver="simulator", address="ecg", **options):
        return self.call(
            "POST", "/v1/devices", {"id": device, "driver": driver, "address": str(address), **options}
        )

    def change(self, device, **options):
        return self.call("PATCH", f"/v1/devices/{device}", options)

    def device(self, device):
        return self.call("GET", f"/v1/devices/{device}")

    def wait_for_state(self, device, state):
        eventually(lambda: self.device(device)["state"] == state)

    def result(self, capture, token=ADMIN):
        while capture["state"] in ("settling", "collecting"):
            capture = self.call("GET", f"/v1/captures/{capture['id']}", token=token, wait=60)
        return capture

    def start_enrolling(self, user, device, token=ADMIN):
        assert self.http.post("/v1/users", json={"id": user}).status_code in (201, 409)
        return self.call("POST", f"/v1/users/{user}/enrollments", {"device": device}, token)

    def enroll(self, user, device, token=ADMIN):
        capture = self.result(self.start_enrolling(user, device, token), token)
        assert capture["state"] == "enrolled", capture
        return capture

    def authenticate(self, device, user=None, token=ADMIN, **fields):
        body = {"device": device, "user": user, **fields}
        return self.result(self.call("POST", "/v1/authentications", body, token), token)

    def session(self, capture):
        return self.call("GET", f"/v1/sessions/{capture['session']['id']}")

    def socket(self, token=ADMIN, query="", path="/v1/live", **options):
        url = f"ws{self.url.removeprefix('http')}{path}?{query}"
        return connect(
            url, additional_headers=bearer(token) if token else {}, proxy=None, open_timeout=60, **options
        )


class Inbox:
    """The JSON messages that a listener has had."""

    def __init__(self):
        self.events = []

    def all(self, kind, **fields):
        wanted = {"type": kind, **fields}
        return [event for event in list(self.events) if all(event.get(k) == v for k, v in wanted.items())]

    def wait(self, kind, timeout_s=60, **fields):
        return eventually(lambda: self.all(kind, **fields), timeout_s)[0]


@contextmanager
def websocket_inbox(gateway, token=ADMIN, query=""):
    """`.close_code` is set once the gateway has closed the socket."""
    inbox = Inbox()
    inbox.close_code = None

    def read():
        try:
            while True:
                inbox.events.append(json.loads(sock.recv()))
        except ConnectionClosed as closed:
            inbox.close_code = closed.rcvd.code if closed.rcvd else 1006

    with gateway.socket(token, query) as sock:
        threading.Thread(target=read, daemon=True).start()
        yield inbox


@contextmanager
def mqtt_inbox(port, password=None, *filters, username="anyone", client_id="", prepare=None):
    """Plain paho. `.messages` has everything, `.code` is the CONNACK, and `.granted` the SUBACK."""
    inbox = Inbox()
    inbox.messages, inbox.code, inbox.granted = [], None, None
    inbox.client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id=client_id)

    def on_connect(_, __, ___, code, ____):
        inbox.code = code
        if not code.is_failure:
            client.subscribe([(each, 1) for each in filters or ["pulsegate/#"]])

    def on_message(_, __, message):
        inbox.messages.append(message)
        with suppress(ValueError, RecursionError):
            if isinstance(event := json.loads(message.payload), dict):
                inbox.events.append(event)

    client.on_connect, client.on_message = on_connect, on_message
    client.on_subscribe = lambda _, __, ___, codes, ____: setattr(inbox, "granted", codes)
    client.reconnect_delay_set(1, 1)
    if password is not None:
        client.username_pw_set(username, password)
    if prepare:
        prepare(client)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        eventually(lambda: inbox.granted or (inbox.code is not None and inbox.code.is_failure))
        yield inbox
    finally:
        client.disconnect()
        client.loop_stop()
