"""What Home Assistant is told: a device with its entities for each sensor and user, and their states."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

from gateway.bus import topics
from gateway.bus.live import Message
from gateway.store.tables import Device, User
from processors.events import QualityState

BIRTH_TOPIC = "homeassistant/status"
REPEAT_S = 2  # for a state that Home Assistant drops unless it is repeated
# Home Assistant reconnects 10 s after it lost its broker, and at once shows what it has not yet dropped.
_FORGET_S = 8

_SENSOR_ENTITIES: dict[str, dict[str, Any]] = {
    "worn": {"platform": "binary_sensor", "name": "Worn", "icon": "mdi:watch"},
    "heart_rate": {
        "platform": "sensor",
        "name": "Heart rate",
        "icon": "mdi:heart-pulse",
        "unit_of_measurement": "bpm",
        "state_class": "measurement",
    },
    "hrv": {
        "platform": "sensor",
        "name": "HRV",
        "icon": "mdi:heart-flash",
        "unit_of_measurement": "ms",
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

_ALERT_TEMPLATE = "{{ ('ON' if 'REASON' in value_json.alerts else 'OFF') if value else None }}"
# Read from the retained `summary` event, so they outlast the sensor's link.
_SUMMARY_ENTITIES: dict[str, dict[str, Any]] = {
    "worn_today": {
        "platform": "sensor",
        "name": "Wear time today",
        "device_class": "duration",
        "unit_of_measurement": "h",
        "state_class": "total_increasing",
        "value_template": "{{ (value_json.worn_s / 3600) | round(2) if value else None }}",
    },
    "resting_heart_rate": {
        **_SENSOR_ENTITIES["heart_rate"],
        "name": "Resting heart rate",
        "value_template": "{{ value_json.resting_bpm | round(0, default=None) if value else None }}",
    },
    "night_hrv": {
        **_SENSOR_ENTITIES["hrv"],
        "name": "Night HRV",
        "value_template": "{{ value_json.night_rmssd_ms | round(0, default=None) if value else None }}",
    },
    **{
        f"{reason}_alert": {
            "platform": "binary_sensor",
            "name": f"{reason.replace('_', ' ').capitalize()} alert",
            "device_class": "problem",
            "value_template": _ALERT_TEMPLATE.replace("REASON", reason),
        }
        for reason in ("not_worn", "silent", "low_battery", "recording_nearly_full", "recording_stopped")
    },
}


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
    live = {key: {**entity, "expire_after": _FORGET_S} for key, entity in _SENSOR_ENTITIES.items()}
    summary = {
        "state_topic": topics.event(device.id, "summary"),
        "availability": [_gateway_availability(own_gateway, if_online="online")],
    }
    daily = {key: {**summary, **entity} for key, entity in _SUMMARY_ENTITIES.items()}
    about = {"name": device.name or device.id, "model": device.driver}
    return _config(Subject("sensor", device.id), about, live | daily, own_gateway)


def user_config(user: User, own_gateway: str) -> Message:
    about = {"name": user.name or user.id, "model": "Pulsegate user"}
    entities = {"presence": {**_PRESENCE, "off_delay": _FORGET_S}}
    return _config(Subject("user", user.id), about, entities, own_gateway)


def sensor_state(current: dict[str, Message], hrv: Message) -> Message:
    """From `LiveState.current` and `variability`. Home Assistant shows a null as unknown."""
    worn, bpm = current.get("wear", {}).get("worn"), current.get("heart_rate", {}).get("bpm")
    rmssd_ms = hrv.get("rmssd_ms") if worn and hrv.get("rhythm") == "regular" else None
    return {
        "available": current.get("status", {}).get("state") == "streaming",
        "worn": None if worn is None else _switch(worn),
        "heart_rate": round(bpm) if isinstance(bpm, int | float) else None,
        "hrv": round(rmssd_ms) if isinstance(rmssd_ms, int | float) else None,
        "quality": current.get("quality", {}).get("state"),
        "battery": current.get("status", {}).get("battery"),
    }


def user_state(present: bool) -> Message:
    return {"available": True, "presence": _switch(present)}


def _switch(on: bool) -> str:
    return "ON" if on else "OFF"


def _gateway_availability(gateway: str, if_online: str) -> Message:
    """A status that has been cleared is not JSON, and counts as offline."""
    is_online = "value_json is defined and value_json.state == 'online'"
    template = f"{{{{ '{if_online}' if {is_online} else 'offline' }}}}"
    return {"topic": topics.gateway_status(gateway), "value_template": template}


def _config(subject: Subject, about: Message, entities: dict[str, Message], gateway: str) -> Message:
    # Home Assistant keeps the last state of an unavailable entity, and would show it as soon as the gateway
    # is back. So only a new state makes it available. It ignores any word but "online" and "offline".
    availability = [
        _gateway_availability(gateway, if_online="unchanged"),
        {
            "topic": subject.state_topic,
            "value_template": "{{ 'online' if value_json.available else 'offline' }}",
        },
    ]
    return {
        "device": {"identifiers": [subject.identifier], **about},
        "origin": {"name": "Pulsegate"},
        "state_topic": subject.state_topic,
        "availability": availability,
        "availability_mode": "latest",
        "components": {
            key: {
                "value_template": f"{{{{ value_json.{key} }}}}",
                **entity,
                "unique_id": f"{subject.identifier}-{key}",
            }
            for key, entity in entities.items()
        },
    }
