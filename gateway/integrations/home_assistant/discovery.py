"""What Home Assistant is told: a device with its entities for each sensor and user, and their states."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

from gateway.bus import topics
from gateway.bus.live import Message
from gateway.store.tables import Device, User
from processors.events import QualityState

BIRTH_TOPIC = "homeassistant/status"
REPEAT_S = 5  # for a state that Home Assistant drops unless it is repeated
_FORGET_S = 20

_SENSOR_ENTITIES: dict[str, dict[str, Any]] = {
    "worn": {"platform": "binary_sensor", "name": "Worn", "icon": "mdi:watch"},
    "heart_rate": {
        "platform": "sensor",
        "name": "Heart rate",
        "icon": "mdi:heart-pulse",
        "unit_of_measurement": "bpm",
        "state_class": "measurement",
    },
    "quality": {
        "platform": "sensor",
        "name": "Signal quality",
        "icon": "mdi:waveform",
        "device_class": "enum",
        "options": list(get_args(QualityState)),
    },
    "battery": {
        "platform": "sensor",
        "name": "Battery",
        "device_class": "battery",
        "unit_of_measurement": "%",
        "state_class": "measurement",
        "entity_category": "diagnostic",
    },
}
_PRESENCE = {"platform": "binary_sensor", "name": "Presence", "device_class": "presence"}


@dataclass(frozen=True, slots=True)
class Subject:
    """A sensor or a user. Topics and unique ids hold its id, so a new name keeps its history."""

    kind: Literal["sensor", "user"]
    id: str

    @property
    def identifier(self) -> str:
        return f"pulsegate-{self.kind}-{self.id}"

    @property
    def config_topic(self) -> str:
        return f"homeassistant/device/{self.identifier}/config"

    @property
    def state_topic(self) -> str:
        return f"homeassistant/pulsegate/{self.kind}s/{self.id}"


def sensor_config(device: Device, own_gateway: str) -> Message:
    gateways = dict.fromkeys((own_gateway, device.gateway or own_gateway))
    return _config(
        Subject("sensor", device.id),
        {"name": device.name or device.id, "model": device.driver},
        {key: {**entity, "expire_after": _FORGET_S} for key, entity in _SENSOR_ENTITIES.items()},
        [
            *(_available(topics.gateway_status(gateway), "online") for gateway in gateways),
            _available(topics.event(device.id, "status"), "streaming"),
        ],
    )


def user_config(user: User, own_gateway: str) -> Message:
    return _config(
        Subject("user", user.id),
        {"name": user.name or user.id, "model": "Pulsegate user"},
        {"presence": {**_PRESENCE, "off_delay": _FORGET_S}},
        [_available(topics.gateway_status(own_gateway), "online")],
    )


def sensor_state(current: dict[str, Message]) -> Message:
    """From `LiveState.current`. Home Assistant shows a null as unknown."""
    worn, bpm = current.get("wear", {}).get("worn"), current.get("heart_rate", {}).get("bpm")
    return {
        "worn": None if worn is None else _switch(worn),
        "heart_rate": round(bpm) if isinstance(bpm, int | float) else None,
        "quality": current.get("quality", {}).get("state"),
        "battery": current.get("status", {}).get("battery"),
    }


def user_state(present: bool) -> Message:
    return {"presence": _switch(present)}


def _switch(on: bool) -> str:
    return "ON" if on else "OFF"


def _available(topic: str, state: str) -> dict[str, str]:
    """A status that has been cleared is not JSON, and counts as offline."""
    condition = f"value_json is defined and value_json.state == '{state}'"
    return {"topic": topic, "value_template": f"{{{{ 'online' if {condition} else 'offline' }}}}"}


def _config(
    subject: Subject, about: Message, entities: dict[str, Message], availability: list[dict[str, str]]
) -> Message:
    return {
        "device": {"identifiers": [subject.identifier], **about},
        "origin": {"name": "Pulsegate"},
        "state_topic": subject.state_topic,
        "availability": availability,
        "availability_mode": "all",
        "components": {
            key: {
                **entity,
                "unique_id": f"{subject.identifier}-{key}",
                "value_template": f"{{{{ value_json.{key} }}}}",
            }
            for key, entity in entities.items()
        },
    }
