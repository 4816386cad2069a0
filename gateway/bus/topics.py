"""Every topic. Pass "+" for an id to get a filter."""

from typing import Literal

# Notes between the roles. The database holds the truth; a note only says that it is worth a look now.
Note = Literal["devices", "tokens", "captures", "sessions", "uploads", "hello", "backlog", "loaded"]
# Gateways of different releases may share a bus, so these two must stay as they are.
RPC_REQUESTS, RPC_REPLIES = "pulsegate/control/question", "pulsegate/control/answer"


def event(device: str, kind: str) -> str:
    return f"pulsegate/devices/{device}/{kind}"


def samples(device: str, signal: str = "+") -> str:
    return f"pulsegate/samples/{device}/{signal}"


def inbox(device: str) -> str:
    """A filter for what a device with the driver `mqtt` publishes: its own topic, and any below it."""
    return f"pulsegate/in/{device}/#"


def gateway_status(gateway: str) -> str:
    return f"pulsegate/gateways/{gateway}/status"


def presence(user: str) -> str:
    return f"pulsegate/users/{user}/presence"


def control(note: Note) -> str:
    return f"pulsegate/control/{note}"


def subject(topic: str) -> str:
    """The id of the device, gateway or user that a topic is about."""
    return topic.split("/")[2]
