"""Clients that stall or waste, against the real HTTP server with short deadlines."""

import asyncio
import json
import socket
import ssl
import tracemalloc
from contextlib import nullcontext, suppress
from types import SimpleNamespace

import httpx
import pytest
from fastapi import FastAPI, Response, WebSocket
from fastapi.responses import StreamingResponse
from sqlalchemy import delete

from api import bodies, gate, problems
from api.gate import Gate
from api.routes.push import Batch
from api.schemas.people import NewUser
from gateway.access import tokens
from gateway.common.tasks import running
from gateway.store.database import Database
from gateway.store.tables import Token
from pulsegate.server import connections
from pulsegate.server.http import http_server
from pulsegate.server.tls import make_tls

LONG = 20_000_000
UPGRADE = (
    "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
    f"Sec-WebSocket-Key: {'A' * 22}=="
)


@pytest.fixture
async def server(tmp_path):
    database = Database(f"sqlite:///{tmp_path / 'test.db'}")
    database.migrate()
    secret, app, done, writers = (await database.write(tokens.issue, "admin"))[1], FastAPI(), [], []
    access, waiting = tokens.Tokens(database), asyncio.Event()
    app.add_middleware(Gate, tokens=access, requests_per_s=500)
    problems.install(app)

    @app.post("/v1/users")
    async def user(body: NewUser):
        done.append(body)

    @app.post("/v1/samples")
    async def samples(body: Batch):
        done.append(body)

    @app.get("/slow")
    async def slow():
        await asyncio.sleep(1)
        return Response(bytes(LONG))

    @app.get("/v1/wait")
    async def wait(streaming: bool = False):
        async def rows():
            yield "first"
            waiting.set()
            await asyncio.sleep(30)

        return StreamingResponse(rows()) if streaming else [row async for row in rows()]

    @app.websocket("/live")
    async def live(client: WebSocket):
        await client.accept()
        await client.receive()

    async def send(text):
        reader, writer = await asyncio.open_connection(*sock.getsockname())
        writers.append(writer)
        writer.write(text.encode())
        return reader, writer

    def head(*lines):
        return "\r\n".join(
            ["POST /v1/users HTTP/1.1", "Host: x", f"Authorization: Bearer {secret}", *lines, "\r\n"]
        )

    sock = socket.create_server(("127.0.0.1", 0))
    url, headers = f"http://127.0.0.1:{sock.getsockname()[1]}", {"Authorization": f"Bearer {secret}"}
    async with (
        http_server(app, sock, None),
        httpx.AsyncClient(base_url=url, headers=headers, trust_env=False, timeout=60) as http,
    ):
        yield SimpleNamespace(
            send=send, head=head, http=http, done=done, database=database, access=access, waiting=waiting
        )
        for writer in writers:
            writer.transport.abort()
    database.close()


async def until_closed(reader):
    received = bytearray()
    with suppress(ConnectionError):
        async with asyncio.timeout(20):
            while data := await reader.read(1 << 20):
                received += data
    return received


async def test_a_body_that_arrives_after_its_token_has_gone_does_nothing(server):
    reader, writer = await server.send(server.head("Content-Length: 11", "Expect: 100-continue"))
    assert b" 100 " in await reader.readuntil(b"\r\n\r\n")
    await server.database.write(lambda db: db.execute(delete(Token)))
    await asyncio.sleep(0.01)
    writer.write(b'{"id": "a"}')
    assert b" 401 " in await reader.readline()
    assert not server.done


@pytest.mark.parametrize("streaming", [False, True])
async def test_open_requests_are_counted_and_end_with_their_token(server, monkeypatch, streaming):
    monkeypatch.setattr(gate, "MAX_OPEN_REQUESTS", 1)
    answer = asyncio.create_task(server.http.get("/v1/wait", params={"streaming": streaming}))
    await server.waiting.wait()
    assert (await server.http.post("/v1/users", json={"id": "a"})).status_code == 429
    await server.database.write(lambda db: db.execute(delete(Token)))
    async with running(server.access.run(asyncio.Event()), "revocations"):
        with pytest.raises(httpx.RemoteProtocolError) if streaming else nullcontext():
            assert (await answer).status_code == 401


@pytest.mark.parametrize(
    "start", ["", "GET / HTTP/1.1\r\nX: ", "POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 9999\r\n\r\n"]
)
async def test_a_connection_that_brings_no_whole_request_is_closed(server, monkeypatch, start):
    monkeypatch.setattr(connections, "HEADERS_S", 0.3)
    reader, writer = await server.send(start)
    closed = asyncio.create_task(until_closed(reader))
    while not closed.done():
        writer.write(b"a" if start else b"")
        await asyncio.sleep(0.05)
    await closed


async def test_a_body_has_a_deadline(server, monkeypatch):
    monkeypatch.setattr(bodies, "BODY_S", 0.2)
    reader, _ = await server.send(server.head("Content-Length: 11") + "{")
    assert b'"reason":"too_slow"' in await until_closed(reader)


async def test_an_answer_may_take_long_but_must_be_read(server, monkeypatch):
    monkeypatch.setattr(connections, "HEADERS_S", 0.5)
    reader, _ = await server.send("GET /slow HTTP/1.1\r\nHost: x\r\n\r\n")
    assert len((await server.http.get("/slow")).content) == LONG
    await asyncio.sleep(1.5)
    assert 0 < len(await until_closed(reader)) < LONG


async def test_idle_connections_make_room_for_new_ones(server, monkeypatch):
    monkeypatch.setattr(connections, "MAX_WAITING", 3)
    monkeypatch.setattr(connections, "HEADERS_S", 60)
    idle = [await server.send("") for _ in range(3)]
    assert (await server.http.post("/v1/users", json={"id": "a"})).status_code == 200
    await until_closed(idle[0][0])


async def test_one_token_cannot_fill_the_memory_with_unfinished_bodies(server, monkeypatch):
    monkeypatch.setattr(bodies, "MAX_HELD_BYTES", 1000)
    _, writer = await server.send(server.head("Content-Length: 2000") + " " * 995)
    async with asyncio.timeout(20):
        for status in (429, 200):
            while (await server.http.post("/v1/users", json={"id": "a"})).status_code != status:
                await asyncio.sleep(0.05)
            writer.close()


async def test_a_body_or_a_message_in_tiny_pieces_is_cut_off(server, monkeypatch):
    # Beside the other tests this process may get under a tenth of a core, and so never reach the real share.
    monkeypatch.setattr("pulsegate.server.connections._PARSE_SHARE", 0.03)
    reader, writer = await server.send(server.head("Transfer-Encoding: chunked"))
    writer.write(b"1\r\n \r\n" * 1_000_000 + b"0\r\n\r\n")
    assert await until_closed(reader) == b""

    reader, writer = await server.send(f"GET /live HTTP/1.1\r\nHost: x\r\n{UPGRADE}\r\n\r\n")
    assert b" 101 " in await reader.readuntil(b"\r\n\r\n")
    writer.write(b"\x01\x80mask" + b"\x00\x80mask" * 1_000_000)
    assert await until_closed(reader) == b""


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("samples", {"t_ms": [1], "values": [""] * 340_000}, "at most 150,000 values"),
        ("samples", {"t_ms": [1], "values": [""] * 140_000}, "must be a number"),
        ("samples", {"t_ms": [1], "values": [[""] * 140_000]}, "must be a number"),
        ("samples", {"t_ms": [""] * 20_000, "values": [1], "status": [""] * 120_000}, "t_ms.0"),
        (
            "samples",
            {"t_ms": [1], "values": [1]} | dict.fromkeys(map(str, range(90_000)), 0),
            "0: There is no such field",
        ),
        ("users", dict.fromkeys(map(str, range(90_000)), 0), "at most 10,000 values"),
    ],
)
async def test_a_body_full_of_faults_is_refused_at_the_first(server, path, body, cause):
    content = json.dumps(body, separators=(",", ":"))
    await server.http.post(f"/v1/{path}", json={})
    tracemalloc.start()
    try:
        answer = await server.http.post(f"/v1/{path}", content=content)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert answer.status_code == 422 and cause in answer.json()["detail"]
    assert peak_bytes < 25e6


async def test_the_largest_batch_passes(server):
    batch = {"signal": "acc", "t_ms": [1] * 20_000, "values": [[0, 0, 1]] * 20_000, "status": [0] * 20_000}
    assert (await server.http.post("/v1/samples", json=batch)).status_code == 200


async def test_it_stops_cleanly_while_a_websocket_over_tls_is_half_closed(tmp_path):
    app, sock, tls = FastAPI(), socket.create_server(("127.0.0.1", 0)), make_tls(tmp_path, [])

    @app.websocket("/")
    async def live(client: WebSocket):
        await client.accept()
        await client.receive()

    def half_close():
        trusted = ssl.create_default_context(cafile=tls.authority)
        link = trusted.wrap_socket(socket.create_connection(sock.getsockname()), server_hostname="127.0.0.1")
        link.sendall(f"GET / HTTP/1.1\r\nHost: x\r\n{UPGRADE}\r\n\r\n".encode())
        assert b" 101 " in link.recv(1000)
        link.sendall(b"\x88\x80mask")
        assert link.recv(1000).startswith(b"\x88")
        return link

    async with http_server(app, sock, tls):
        link = await asyncio.to_thread(half_close)
    link.close()
