import inspect
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO

import pytest

from pulsegate import BlockingClient, Client, PulsegateError
from pulsegate.blocking import _blocking
from tests.rigs.gateway import ADMIN, Gateway


def test_it_has_every_method_of_the_client():
    for name in (name for name in dir(Client) if not name.startswith("_")):
        assert inspect.signature(getattr(BlockingClient, name)) == inspect.signature(getattr(Client, name))
        assert not inspect.iscoroutinefunction(getattr(BlockingClient, name))


def test_a_callback_that_the_client_awaits_is_a_plain_function():
    async def ask(_, answer: "Callable[[int], Awaitable[int]]"):  # noqa: F821
        return await answer(1)

    with BlockingClient("http://127.0.0.1:1", "token") as client:
        assert _blocking(ask)(client, lambda number: number + 1) == 2


def test_calls_streams_and_sockets_block(tmp_path):
    with Gateway(tmp_path) as gateway:
        gateway.pair("desk")
        with BlockingClient(gateway.url, ADMIN) as client:
            client.request("POST", "users", body={"id": "alice"})
            with ThreadPoolExecutor(4) as threads:
                assert {each["id"] for each in threads.map(client.device, 8 * ["desk"])} == {"desk"}
            assert "person.json" in zipfile.ZipFile(BytesIO(b"".join(client.export_user("alice")))).namelist()
            with client.live(types=["status"]) as events:
                assert next(events)["device"] == "desk"
            with pytest.raises(PulsegateError, match="no device 'missing'"):
                client.device("missing")
            with pytest.raises(RuntimeError, match="callback"):
                client.enroll("alice", "desk", on_progress=lambda _: client.devices())
        with pytest.raises(RuntimeError, match="closed"):
            client.devices()
    assert "pulsegate-client" not in [thread.name for thread in threading.enumerate()]
