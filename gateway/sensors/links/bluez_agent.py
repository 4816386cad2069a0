"""Confirms the pairing of our own sensors on Linux, where BlueZ refuses it unless some program does.

The agent never asks to be the default one. So a desktop's agent keeps showing its prompts, and this one is
used only on a machine that has no other.
"""

import asyncio
import logging
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dbus_fast import Message
    from dbus_fast.aio import MessageBus

log = logging.getLogger(__name__)

_PATH = "/org/pulsegate/agent"
_CALL_S = 5.0
_CONFIRMATIONS = ("RequestAuthorization", "RequestConfirmation", "AuthorizeService")


class PairingAgent:
    """`is_ours` takes an address in upper case. Any other device is refused, as it is with no agent."""

    def __init__(self, is_ours: Callable[[str], bool]) -> None:
        self._is_ours = is_ours
        self._bus: MessageBus | None = None

    async def register(self) -> None:
        """Call before each connection, since BlueZ forgets its agents when it restarts. It never fails."""
        if sys.platform != "linux":
            return
        from dbus_fast import BusType, Message
        from dbus_fast.aio import MessageBus

        call = Message(
            "org.bluez",
            "/org/bluez",
            "org.bluez.AgentManager1",
            "RegisterAgent",
            signature="os",
            body=[_PATH, "NoInputNoOutput"],
        )
        try:
            async with asyncio.timeout(_CALL_S):
                if self._bus is None or not self._bus.connected:
                    self._bus = MessageBus(bus_type=BusType.SYSTEM)
                    self._bus.add_message_handler(self._answer)
                    await self._bus.connect()
                await self._bus.call(call)  # the answer is AlreadyExists on all calls but the first
        except Exception:  # most sensors need no pairing, and one that does will say so
            log.debug("Could not register a pairing agent", exc_info=True)

    def close(self) -> None:
        if self._bus is not None:
            self._bus.disconnect()
            self._bus = None

    def _answer(self, call: "Message") -> "Message | None":
        from dbus_fast import Message, MessageType

        if call.message_type != MessageType.METHOD_CALL or call.interface != "org.bluez.Agent1":
            return None
        address = str(call.body[0]).rpartition("/dev_")[2].replace("_", ":") if call.body else ""
        if call.member in ("Release", "Cancel") or (call.member in _CONFIRMATIONS and self._is_ours(address)):
            return Message.new_method_return(call)
        return Message.new_error(call, "org.bluez.Error.Rejected", "Not a sensor that Pulsegate can confirm")
