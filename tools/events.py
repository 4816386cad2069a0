"""Writes the client's event types and the table in docs/mqtt.md, from `gateway.bus.events`: `make events`."""

import inspect
import json
import re
from pathlib import Path
from typing import Any

from msgspec import UNSET
from msgspec import inspect as types

from gateway.bus.events import ALL

_ROOT = Path(__file__).parents[1]
_TABLE = re.compile(r"^\| `type` \| Fields \|.*\n(\|.*\n)+", re.MULTILINE)
_NAMES: dict[type, str] = {
    types.AnyType: "Any",
    types.BoolType: "bool",
    types.FloatType: "float",
    types.IntType: "int",
    types.NoneType: "None",
    types.StrType: "str",
}
_HEAD = '''"""The types of the events, which are plain dicts. Written by `make events`: do not edit.

Checking `event["type"]` tells a type checker which fields there are. Later releases may add types and fields.
"""

from typing import Any, Literal, NotRequired, TypedDict
'''


def _annotation(kind: types.Type) -> str:
    match kind:
        case types.UnionType():
            return " | ".join(map(_annotation, kind.types))
        case types.LiteralType():
            return f"Literal[{', '.join(map(json.dumps, kind.values))}]"
        case types.TupleType():  # JSON has only lists
            return f"list[{_annotation(kind.item_types[0])}]"
        case types.ListType():
            return f"list[{_annotation(kind.item_type)}]"
        case types.DictType():
            return f"dict[str, {_annotation(kind.value_type)}]"
    return _NAMES[type(kind)]


def _described() -> list[tuple[Any, types.StructType, set[str]]]:
    """Each event's class, its fields, and the names of those that it may lack."""
    return [
        (kind, info, {name for name, value in _defaults(kind).items() if value is UNSET})
        for kind in ALL
        if isinstance(info := types.type_info(kind), types.StructType)
    ]


def _defaults(kind: Any) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in inspect.signature(kind).parameters.items()}


def client_types() -> str:
    classes = []
    for kind, info, optional in _described():
        fields = {"type": f'Literal["{info.tag}"]', "device": "str"}
        for field in info.fields:
            text = _annotation(field.type)
            fields[field.name] = f"NotRequired[{text}]" if field.name in optional else text
        lines = "".join(f"    {name}: {text}\n" for name, text in fields.items())
        classes.append(f'class {kind.__name__}(TypedDict):\n    """{_docstring(kind)}"""\n\n{lines}')
    union = "\n    | ".join(kind.__name__ for kind in ALL)
    return "\n\n".join([_HEAD, *classes, f"Event = (\n    {union}\n)\n"])


def _docstring(kind: type) -> str:
    text = inspect.cleandoc(kind.__doc__ or "")
    return re.sub(r"\n(?=.)", "\n    ", text) + "\n    " * ("\n" in text)


def table() -> str:
    rows = ["| `type` | Fields | Meaning |", "|---|---|---|"]
    for kind, info, _ in _described():
        fields = ", ".join(_cell(field) for field in info.fields if field.name not in ("t", "device"))
        rows.append(f"| `{info.tag}` | {fields} | {' '.join(_docstring(kind).split())} |")
    return "\n".join(rows) + "\n"


def _cell(field: types.Field) -> str:
    choices = field.type.values if isinstance(field.type, types.LiteralType) else ()
    return f"`{field.name}`" + (f" ({', '.join(f'`{each}`' for each in choices)})" if choices else "")


def generated() -> dict[Path, str]:
    page = _ROOT / "docs" / "mqtt.md"
    return {
        _ROOT / "pulsegate" / "events.py": client_types(),
        page: _TABLE.sub(lambda _: table(), page.read_text(encoding="utf-8")),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
