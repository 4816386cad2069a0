"""One token's requests do not all come to the event loop at once."""

import asyncio
from collections import Counter
from contextlib import closing

import httpx
import pytest
from fastapi import FastAPI

from api import gate
from api.gate import Gate
from gateway.access import tokens
from gateway.store.database import Database
from gateway.store.tables import Device

LARGE, SMALL = b" " * 100_000, b"{}"


@pytest.fixture
async def site(tmp_path):
    app = FastAPI()
    app.inside, app.release = Counter(), asyncio.Event()

    @app.post("/v1/work")
    async def work(name: str):
        app.inside[name] += 1
        await app.release.wait()

    with closing(Database(f"sqlite:///{tmp_path / 'test.db'}")) as database:
        database.migrate()
        watch = Device(id="watch", driver="push", address="", options={}, record=False, created_at=0)
        await database.write(lambda db: db.add(watch))
        secrets = {
            scope: (await database.write(tokens.issue, scope, device=device))[1]
            for scope, device in (("admin", None), ("verify", None), ("device", "watch"))
        }
        app.add_middleware(Gate, tokens=tokens.Tokens(database), requests_per_s=500)
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://test") as client:

            def post(scope, content):
                headers = {"Authorization": f"Bearer {secrets[scope]}"}
                return asyncio.create_task(
                    client.post(f"/v1/work?name={scope}", content=content, headers=headers)
                )

            app.send = post
            yield app


@pytest.mark.parametrize(
    ("scope", "content", "at_once"),
    [("admin", LARGE, 1), ("device", SMALL, 1), ("admin", SMALL, gate.REQUESTS_AT_ONCE)],
    ids=["large", "device", "small"],
)
async def test_they_take_turns_and_hold_up_no_other_token(site, scope, content, at_once, monkeypatch):
    monkeypatch.setattr(gate, "TURN_WAIT_S", 0.5)
    monkeypatch.setattr(gate, "_TURN_S", 60)
    posts, other = [site.send(scope, content) for _ in range(at_once + 1)], site.send("verify", LARGE)
    (refused,), served = await asyncio.wait(posts, timeout=10, return_when=asyncio.FIRST_COMPLETED)
    assert refused.result().status_code == 503 and site.inside == {scope: at_once, "verify": 1}
    site.release.set()
    answers = await asyncio.gather(*served, other, site.send(scope, content), site.send(scope, content))
    assert [each.status_code for each in answers] == [200] * (at_once + 3)


async def test_requests_that_only_wait_give_their_places_to_the_next(site, monkeypatch):
    monkeypatch.setattr(gate, "_TURN_S", 0.01)
    posts = [site.send("admin", SMALL) for _ in range(20)]
    async with asyncio.timeout(20):
        while site.inside["admin"] < len(posts):
            await asyncio.sleep(0.01)
    site.release.set()
    assert {each.status_code for each in await asyncio.gather(*posts)} == {200}
