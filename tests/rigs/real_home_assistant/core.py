"""Runs under Home Assistant's own Python: its real core, MQTT integration and automations, on loopback.

`hass` itself is not started, since it loads parts that reach for the network. The arguments are its folder
and a JSON object. It prints a JSON line for each change of state and each use of the lock, and stops when its
input ends.
"""

import asyncio
import json
import logging
import socket
import sys


def only_loopback(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.bind"):
        host = "127.0.0.1" if arguments[0].family == socket.AF_UNIX else arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host not in ("127.0.0.1", "::1") and not (event == "socket.bind" and arguments[1] == ("", 0)):
        raise PermissionError(f"{event} to {host!r} would leave loopback")


def say(kind, **fields):
    print(json.dumps({"type": kind, **fields}), flush=True)


async def set_up_mqtt(hass, login, protocol):
    """Through the form that a user fills in. This release asks for the protocol under advanced options."""
    flows = hass.config_entries.flow
    step = await flows.async_init("mqtt", context={"source": "user", "show_advanced_options": True})
    if protocol == "5":
        step = await flows.async_configure(step["flow_id"], {**login, "advanced_options": True})
        login = {**login, "protocol": "5", "set_ca_cert": "off", "set_client_cert": False}
    step = await flows.async_configure(step["flow_id"], login)
    assert step["type"] == "create_entry" and step["data"].get("protocol", "3.1.1") == protocol, step


async def main(folder, login, protocol, automations):
    from homeassistant import bootstrap, config_entries, core, loader, setup

    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    config = {"automation": automations}
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await bootstrap.async_load_base_functionality(hass)
    hass.config.components.update({"http", "file_upload"})

    @core.callback
    def changed(event):
        state = event.data["new_state"]
        say("state", entity=event.data["entity_id"], state=state and state.state)

    hass.bus.async_listen("state_changed", changed)
    for action in ("lock", "unlock"):
        hass.services.async_register("lock", action, core.callback(lambda call: say(call.service)))
    for name in ("homeassistant", "automation", "mqtt"):
        assert await setup.async_setup_component(hass, name, config), name
    await hass.async_start()
    if not hass.config_entries.async_entries("mqtt"):
        await set_up_mqtt(hass, login, protocol)
    say("started")
    await asyncio.to_thread(sys.stdin.read)
    await hass.async_stop()


if __name__ == "__main__":
    sys.addaudithook(only_loopback)
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(sys.argv[1], **json.loads(sys.argv[2])))
