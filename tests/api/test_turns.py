"""One token's costly requests do not all come to the event loop at once."""

import asyncio
from collections import Counter
from contextlib import closing

import httpx
import pytest
from fastapi import FastAPI

from api import bodies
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


@pytest.mark.parametrize(("scope", "content"), [("admin", LARGE), ("device", SMALL)], ids=["large", "device"])
async def test_they_take_turns_and_hold_up_no_other_token(site, scope, content, monkeypatch):
    monkeypatch.setattr(bodies, "BODY_S", 0.5)
    posts, other = [site.send(scope, content) for _ in range(2)], site.send("verify", LARGE)
    (refused,), (served,) = await asyncio.wait(posts, timeout=10, return_when=asyncio.FIRST_COMPLETED)
    assert refused.result().status_code == 503 and site.inside == {scope: 1, "verify": 1}
    site.release.set()
    answers = await asyncio.gather(served, other, site.send(scope, content), site.send(scope, content))
    assert [each.status_code for each in answers] == [200] * 4
