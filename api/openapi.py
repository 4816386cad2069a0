"""What the OpenAPI document needs beyond FastAPI's own: the events, the token, and optional fields."""

import json
from typing import Annotated, Any

import msgspec
from msgspec import UNSET
from pydantic import WithJsonSchema

from api.schemas.event_examples import EXAMPLES
from api.schemas.fields import Problem
from gateway.bus import events

_SCHEMAS = "#/components/schemas/"
# Pydantic refuses a reference to a schema that it did not make, so `complete` turns this key into one.
_EVENT_KEY = "x-event"

AnyEvent = Annotated[dict[str, Any], WithJsonSchema({_EVENT_KEY: "Event"})]
StatusEvent = Annotated[dict[str, Any], WithJsonSchema({_EVENT_KEY: "StatusEvent"})]
WearEvent = Annotated[dict[str, Any], WithJsonSchema({_EVENT_KEY: "WearEvent"})]
QualityEvent = Annotated[dict[str, Any], WithJsonSchema({_EVENT_KEY: "QualityEvent"})]
HeartRateEvent = Annotated[dict[str, Any], WithJsonSchema({_EVENT_KEY: "HeartRateEvent"})]


def complete(original: dict[str, Any]) -> dict[str, Any]:
    """A copy of FastAPI's document with the additions."""
    document: dict[str, Any] = json.loads(json.dumps(original), object_hook=_with_reference)
    components = document.setdefault("components", {})
    schemas = components.setdefault("schemas", {})
    for path in document["paths"].values():
        for operation in path.values():
            _describe_defaults(operation.get("requestBody"), schemas)
    schemas.update(_event_schemas(), Problem=Problem.model_json_schema())
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"token": []}]
    return document


def _with_reference(schema: dict[str, Any]) -> dict[str, Any]:
    if _EVENT_KEY in schema:
        schema["$ref"] = _SCHEMAS + schema.pop(_EVENT_KEY)
    return schema


def _describe_defaults(node: object, schemas: dict[str, Any]) -> None:
    """Generators such as openapi-typescript make a field with a `default` required. So say it in words."""
    if isinstance(node, dict):
        for field in node.get("properties", {}).values():
            if (default := field.pop("default", None)) is not None:
                field["description"] = (
                    f"{field.get('description', '')} Default: {json.dumps(default)}.".strip()
                )
        node = [*node.values(), schemas.get(node.get("$ref", "").removeprefix(_SCHEMAS))]
    for child in node if isinstance(node, list) else ():
        _describe_defaults(child, schemas)


def _event_schemas() -> dict[str, Any]:
    schemas, by_type = {}, {}
    examples = {type(event).__name__: {"device": "desk", **msgspec.to_builtins(event)} for event in EXAMPLES}
    for kind in events.ALL:
        name, schema = f"{kind.__name__}Event", msgspec.json.schema(kind)["$defs"][kind.__name__]
        schema["title"], schema["examples"] = name, [examples[kind.__name__]]
        schema["properties"].setdefault("device", {"type": "string"})
        always = [field.name for field in msgspec.structs.fields(kind) if field.default is not UNSET]
        schema["required"] = list(dict.fromkeys(["type", "device", *always]))
        schemas[name], by_type[schema["properties"]["type"]["enum"][0]] = schema, _SCHEMAS + name
    schemas["Event"] = {
        "description": "Any event. Later releases may add types and fields.",
        "examples": schemas["HeartRateEvent"]["examples"],
        "oneOf": [{"$ref": reference} for reference in by_type.values()],
        "discriminator": {"propertyName": "type", "mapping": by_type},
    }
    return schemas
