"""The relay's messages: JSON text, with bytes in base64. Both sides ignore fields that they do not know."""

from typing import Annotated

import msgspec

from gateway.common.errors import InvalidError

MAX_MESSAGE_CHARS = 65_536


class _Message(msgspec.Struct, frozen=True, tag_field="type"):
    pass


class Connected(_Message, frozen=True, tag="connected"):
    """The phone has subscribed to the sensor's channels, for the first time or again."""

    channels: Annotated[tuple[str, ...], msgspec.Meta(max_length=16)] = ()  # needed if it took the fallback


class Data(_Message, frozen=True, tag="data"):
    data: bytes
    channel: Annotated[str, msgspec.Meta(max_length=36)] = ""


class Frame(msgspec.Struct, frozen=True):
    t: float
    rgb: tuple[float, float, float]
    fault: str | None = None


class Colors(_Message, frozen=True, tag="colors"):
    frames: list[Frame]


class Gap(_Message, frozen=True, tag="gap"):
    """The phone has lost data."""


class Disconnected(_Message, frozen=True, tag="disconnected"):
    """The phone has lost the sensor, and is trying to get it back."""


class Stop(_Message, frozen=True, tag="stop"):
    """Asks for the writes that end the sensor's streams."""


class Ping(_Message, frozen=True, tag="ping"):
    pass


class Ready(_Message, frozen=True, tag="ready", omit_defaults=True):
    decoder: str
    channels: tuple[str, ...]
    fallback: tuple[str, ...] = ()


class Write(_Message, frozen=True, tag="write"):
    channel: str
    data: bytes


class Pong(_Message, frozen=True, tag="pong"):
    pass


class Error(_Message, frozen=True, tag="error"):
    """The last message before the gateway hangs up."""

    reason: str
    detail: str


FromPhone = Connected | Data | Colors | Gap | Disconnected | Stop | Ping
ToPhone = Ready | Write | Pong | Error

_decoder: msgspec.json.Decoder[FromPhone] = msgspec.json.Decoder(FromPhone)


def parse(text: str | None) -> FromPhone:
    """`text` is None for a binary message."""
    if text is None:
        raise InvalidError("bad_message", "A message is JSON text, with any bytes in base64.")
    if len(text) > MAX_MESSAGE_CHARS:
        raise InvalidError("too_large", f"A message may have at most {MAX_MESSAGE_CHARS:,} characters.")
    try:
        return _decoder.decode(text)
    except (ValueError, RecursionError) as error:
        raise InvalidError("bad_message", f"The message cannot be read: {str(error)[:200]}.") from error


def as_text(message: ToPhone) -> str:
    return msgspec.json.encode(message).decode()
