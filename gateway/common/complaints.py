"""What pydantic finds wrong with a value, as a sentence for a person."""

from collections.abc import Mapping
from typing import Any

from gateway.common.ids import ID_PATTERN

# By pydantic's type of error. The fields are those of the error's context.
_SENTENCES = {
    "missing": "It is needed",
    "extra_forbidden": "There is no such field",
    "string_too_short": "It must not be empty",
    "string_too_long": "It may have at most {max_length} characters",
    "string_pattern_mismatch": "It has a character that is not allowed",
    "string_type": "It must be text",
    "greater_than": "It must be more than {gt}",
    "greater_than_equal": "It must be at least {ge}",
    "less_than": "It must be less than {lt}",
    "less_than_equal": "It must be at most {le}",
    "multiple_of": "It must be a multiple of {multiple_of}",
    "literal_error": "It must be {expected}",
    "value_error": "{error}",
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "It must be a whole number"),
    **dict.fromkeys(("float_type", "float_parsing", "finite_number"), "It must be a number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "It must be true or false"),
}
_ID = "An id has lower-case letters, digits, '_' and '-', and starts with a letter or digit."


def complaint(error: Mapping[str, Any]) -> str:
    context = error.get("ctx", {})
    if context.get("pattern") == ID_PATTERN:
        return _ID
    if (sentence := _SENTENCES.get(error["type"])) is None or context.get("min_length", 1) != 1:
        return f"{error['msg'].replace('Input should', 'It must')}."
    values = {name: f"{each:.15g}" if isinstance(each, float) else each for name, each in context.items()}
    return f"{sentence.format(**values).rstrip('.')}."
