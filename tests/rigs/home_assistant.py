"""What Home Assistant would show, worked out from the MQTT messages that it has had."""

import json
from contextlib import contextmanager, suppress

from jinja2.sandbox import SandboxedEnvironment

from tests.rigs.gateway import mqtt_inbox

_JINJA = SandboxedEnvironment()


def _render(template, payload):
    variables = {"value": payload.decode()}
    with suppress(ValueError):
        variables["value_json"] = json.loads(payload)
    return _JINJA.from_string(template).render(variables)


class HomeAssistant:
    def __init__(self, inbox):
        self.inbox = inbox

    def say(self, status):
        self.inbox.client.publish("homeassistant/status", status)

    def latest(self):
        return {message.topic: message.payload for message in list(self.inbox.messages)}

    def config(self, name):
        payloads = (payload for topic, payload in self.latest().items() if topic.endswith("/config"))
        configs = [json.loads(payload) for payload in payloads if payload]
        return next((config for config in configs if config["device"]["name"] == name), None)

    def shows(self, name):
        """A device's live states by entity name, or "unavailable"; None if there is no such device."""
        if (config := self.config(name)) is None:
            return None
        assert config["availability_mode"] == "latest"
        templates = {each["topic"]: each["value_template"] for each in config["availability"]}
        said = (
            _render(templates[message.topic], message.payload)
            for message in reversed(list(self.inbox.messages))
            if message.topic in templates
        )
        if next((word for word in said if word in ("online", "offline")), None) != "online":
            return "unavailable"
        state = self.latest()[config["state_topic"]]
        return {
            entity["name"]: _render(entity["value_template"], state)
            for entity in config["components"].values()
            if "state_topic" not in entity
        }

    def state(self, name, entity):
        shown = self.shows(name)
        return shown[entity] if isinstance(shown, dict) else shown


@contextmanager
def home_assistant(port, password, username="homeassistant"):
    with mqtt_inbox(port, password, "homeassistant/#", "pulsegate/#", username=username) as inbox:
        started = HomeAssistant(inbox)
        started.say("online")
        yield started
