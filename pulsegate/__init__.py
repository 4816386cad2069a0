"""Pulsegate turns heart sensors into events. The names in `__all__` are its whole public Python."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gateway.common.readings import Battery, Samples
    from gateway.sensors.plugins import BleDriver, SerialDriver
    from pulsegate import events
    from pulsegate.client import Capture, Client, PulsegateError, Session
    from pulsegate.processor import Processor

__all__ = [
    "Battery",
    "BleDriver",
    "Capture",
    "Client",
    "Processor",
    "PulsegateError",
    "Samples",
    "SerialDriver",
    "Session",
    "events",
]

_HOMES = {
    "pulsegate.client": ("Capture", "Client", "PulsegateError", "Session"),
    "pulsegate.processor": ("Processor",),
    "gateway.common.readings": ("Battery", "Samples"),
    "gateway.sensors.plugins": ("BleDriver", "SerialDriver"),
}


def __getattr__(name: str) -> object:
    """Load each name when it is first used, so that a program pays only for what it needs."""
    if name == "events":
        return import_module("pulsegate.events")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'pulsegate' has no attribute '{name}'")
