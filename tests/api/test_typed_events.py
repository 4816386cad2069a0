import json
import shutil
import subprocess
from pathlib import Path
from typing import get_args

import jsonschema_rs
import msgspec
import pytest

from pulsegate import events
from tests.rigs.gateway import Gateway, websocket_inbox
from tools.events import generated

TYPESCRIPT = Path(__file__).with_name("typescript")


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("typed")) as gateway:
        yield gateway


def test_the_client_types_and_the_docs_are_up_to_date():
    assert [path.name for path, text in generated().items() if path.read_text() != text] == [], "make events"


def test_live_events_fit_the_client_types_and_the_openapi_document(gateway):
    gateway.pair("desk")
    with websocket_inbox(gateway, query="waveforms=desk") as inbox:
        for kind in ("status", "wear", "beat", "heart_rate", "quality", "samples"):
            inbox.wait(kind)
    schema = {**gateway.call("GET", "/openapi.json"), "$ref": "#/components/schemas/Event"}
    document = jsonschema_rs.validator_for(schema)
    types = {get_args(kind.__annotations__["type"])[0]: kind for kind in get_args(events.Event)}
    for event in inbox.events:
        document.validate(event)
        assert msgspec.convert(event, types[event["type"]]) == event
    assert not document.is_valid({"type": "beat", "device": "desk", "t": 1.0})


def test_a_generated_typescript_client_takes_the_documented_bodies(gateway, tmp_path):
    tools = TYPESCRIPT / "node_modules" / ".bin"
    if not tools.exists():
        pytest.skip("needs openapi-typescript, which `make lint` installs with npm")
    (tmp_path / "openapi.json").write_text(json.dumps(gateway.call("GET", "/openapi.json")))
    shutil.copy(TYPESCRIPT / "use.ts", tmp_path)
    for command in (
        [tools / "openapi-typescript", "openapi.json", "--output", "schema.ts"],
        [tools / "tsc", "--strict", "--noEmit", "--lib", "es2022", "use.ts"],
    ):
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
