"""The server in this process, with its long waits cut short. None of this needs a broker."""

import asyncio
import socket
from ipaddress import ip_network

import pytest

from gateway.access.tokens import Tokens
from gateway.bus.address import BrokerAddress
from gateway.bus.bus import Bus
from gateway.common.policy import Policy
from gateway.people.roster import Roster
from gateway.roles.api import Service
from gateway.store.database import Database
from gateway.store.vault import Vault
from mobile_bridge.ecg_sign import conversation, server
from tests.rigs.ecg_sign_app import App
from tests.rigs.identity import ecg


@pytest.fixture
async def talk(tmp_path):
    """Runs a function of an `App` beside the server."""
    database = Database(f"sqlite:///{tmp_path / 'test.db'}")
    database.migrate()
    bus = Bus(BrokerAddress("127.0.0.1", 0, "", ""), "unconnected", ["api"])
    service = Service(
        database,
        bus,
        Tokens(database),
        Vault(tmp_path / "key"),
        Policy(),
        has_sensors=False,
        recordings=tmp_path,
        roster=Roster(database),
    )
    sock = socket.create_server(("127.0.0.1", 0))

    def connected(script):
        with App(sock.getsockname()[1]) as app:
            return script(app)

    async with server.serving(service, [sock], [ip_network("127.0.0.1")]):
        yield lambda script: asyncio.to_thread(connected, script)
    database.close()


async def test_an_idle_connection_is_closed(talk, monkeypatch):
    monkeypatch.setattr(server, "IDLE_S", 0.1)
    assert await talk(lambda app: (app.reply()["reason"], app.reply())) == ("idle", None)


async def test_a_capture_that_stalls_is_ended(talk, monkeypatch):
    monkeypatch.setattr(conversation, "STALL_S", 0.1)
    reply = await talk(lambda app: app.capture("REGISTER:mina", [], complete=False))
    assert (reply["seen_as"], reply["reason"]) == ("capture_failed", "too_short")


async def test_an_expired_login_can_do_nothing(talk, monkeypatch):
    monkeypatch.setattr(conversation, "SESSION_S", 0)

    def script(app):
        for seed, command, seen_as in ((1, "REGISTER:bob", "registered"), (2, "LOGIN:bob", "logged_in")):
            samples = (512 + 200 * ecg("bob", seed=seed, rate_hz=500)).astype(int)
            assert app.capture(command, samples)["seen_as"] == seen_as
        return app.ask("VERIFY")["status"], app.ask("STATUS")["logged_in"], app.ask("DELETE:bob")["seen_as"]

    assert await talk(script) == ("expired", False, "not_deleted")
