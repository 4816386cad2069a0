"""The embedded broker on a thread, and a paho client that a test moves along by hand."""

import asyncio
import socket
import threading
import time
from concurrent.futures import Future
from unittest.mock import patch

import paho.mqtt.client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from gateway.access.tokens import Tokens, issue
from gateway.bus.broker import rules
from gateway.bus.broker.server import embedded_broker
from gateway.store.database import Database

VERSIONS = {"3.1.1": mqtt.MQTTv311, "5": mqtt.MQTTv5}
GATEWAY = rules.Account("gateway", ("#",), ("#",))


class EmbeddedBroker:
    """With `tls`, it also listens on `tls_port`.

    `logins` has a reader's, and one that may do all that the gateway itself does in memory.
    """

    def __init__(self, folder, tls=None):
        self.database = Database(f"sqlite:///{folder}/broker.db")
        self.database.migrate()
        self.tokens = Tokens(self.database)
        self._plain, secure = (socket.create_server(("127.0.0.1", 0)) for _ in range(2))
        self._plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.port, self.tls_port = self._plain.getsockname()[1], secure.getsockname()[1]
        self._others = [(secure, tls)] if tls else secure.close() or []

    def __enter__(self):
        started = Future()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve(started)], daemon=True)
        self._thread.start()
        started.result(60)
        row, secret = self.write(lambda db: issue(db, "admin"))
        self.logins = {"gateway": secret, "reader": self.token("read")}
        usual = rules.account_of
        self._patch = patch.object(
            rules, "account_of", lambda who, *rest: GATEWAY if who.token_id == row.id else usual(who, *rest)
        )
        self._patch.start()
        return self

    def __exit__(self, *_):
        self._patch.stop()
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(60)

    async def _serve(self, started):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        async with embedded_broker(self.tokens, self._plain, self._others, self.database):
            started.set_result(None)
            await self._stop.wait()

    def write(self, change):
        return asyncio.run_coroutine_threadsafe(self.database.write(change), self._loop).result(60)

    def token(self, scope, **fields):
        return self.write(lambda db: issue(db, scope, **fields)[1])


def properties(kind, **values):
    made = Properties(getattr(PacketTypes, kind))
    for name, value in values.items():
        setattr(made, name, value)
    return made


class Client:
    """It reads only inside `until`, so a test that stops calling it has a socket that lingers."""

    def __init__(self, version, client_id="", keep=False, **options):
        self.version, self._keep = version, keep
        if version == "3.1.1":
            options["clean_session"] = not keep
        self.paho = paho = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, client_id, protocol=VERSIONS[version], **options
        )
        self.messages, self.answers, self.code, self.ended = [], {}, None, None
        paho.on_connect = self._connected
        paho.on_message = lambda _, __, message: self.messages.append(message)
        paho.on_disconnect = lambda _, __, ___, code, ____: setattr(self, "ended", code)
        paho.on_subscribe = paho.on_unsubscribe = paho.on_publish = self._answered

    def _connected(self, _, __, flags, code, terms):
        self.code, self.resumed, self.terms = code, flags.session_present, terms

    def _answered(self, _, __, mid, codes, ___):
        self.answers[mid] = codes

    def connect(self, port, username, password, keepalive_s=60, **asked):
        options = {}
        if self.version == "5":
            asked = {"SessionExpiryInterval": 600} | asked if self._keep else asked
            options = {"clean_start": not self._keep, "properties": properties("CONNECT", **asked)}
        self.paho.username_pw_set(username, password)
        self.paho.connect("127.0.0.1", port, keepalive_s, **options)
        self.until(lambda: self.code is not None)
        return self

    def until(self, check, timeout_s=30):
        deadline = time.monotonic() + timeout_s
        while not check():
            assert time.monotonic() < deadline, f"still not so after {timeout_s} s"
            if self.paho.loop(0.05) != mqtt.MQTT_ERR_SUCCESS:
                time.sleep(0.01)

    def _answer(self, mid):
        self.until(lambda: mid in self.answers)
        return self.answers.pop(mid)

    def subscribe(self, *topic_filters, qos=1, options=None, **asked):
        wanted = [(each, options or qos) for each in topic_filters]
        extra = properties("SUBSCRIBE", **asked) if asked else None
        return self._answer(self.paho.subscribe(wanted, properties=extra)[1])

    def unsubscribe(self, topic_filter):
        return self._answer(self.paho.unsubscribe(topic_filter)[1])

    def publish(self, topic, payload=b"x", qos=1, retain=False, **asked):
        extra = properties("PUBLISH", **asked) if asked else None
        return self._answer(self.paho.publish(topic, payload, qos, retain, extra).mid)

    def heard(self):
        """The payloads so far. A round trip first lets in whatever the broker has sent."""
        self.unsubscribe("nothing")
        return [message.payload for message in self.messages]

    def leave(self):
        """Returns once the broker has closed its side, and so has acted on it."""
        with self.paho.socket().dup() as sock:
            self.paho.disconnect()
            self.until(lambda: self.ended is not None)
            _wait_for_close(sock)

    def die(self):
        self.paho.socket().shutdown(socket.SHUT_WR)
        _wait_for_close(self.paho.socket())

    def close(self):
        if sock := self.paho.socket():
            sock.close()


def _wait_for_close(sock):
    sock.settimeout(30)
    while sock.recv(1 << 16):
        pass
