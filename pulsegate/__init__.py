"""Pulsegate turns heart sensors into events. The names in `__all__` are its whole public Python."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gateway.common.readings import Battery, Samples
    from gateway.sensors.plugins import BleDriver, SerialDriver
    from pulsegate import events
    from pulsegate.blocking import BlockingClient
    from pulsegate.client import Capture, Client, PulsegateError, Session
    from pulsegate.processor import Processor

__all__ = [
    "Battery",
    "BleDriver",
    "BlockingClient",
    "Capture",
    "Client",
    "Processor",
    "PulsegateError",
    "Samples",
    "SerialDriver",
    "Session",
    "events",
]


def __getattr__(name: str) -> object:
    """Load each name when it is first used, so that a program pays only for what it needs."""
    match name:
        case "events":
            return import_module("pulsegate.events")
        case "Capture" | "Client" | "PulsegateError" | "Session":
            return getattr(import_module("pulsegate.client"), name)
        case "BlockingClient":
            return getattr(import_module("pulsegate.blocking"), name)
        case "Processor":
            return getattr(import_module("pulsegate.processor"), name)
        case "Battery" | "Samples":
            from gateway.common import readings

            return getattr(readings, name)
        case "BleDriver" | "SerialDriver":
            from gateway.sensors import plugins

            return getattr(plugins, name)
    raise AttributeError(f"module 'pulsegate' has no attribute '{name}'")
