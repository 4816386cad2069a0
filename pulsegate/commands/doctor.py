"""`pulsegate doctor`, and what it checks."""

import asyncio
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import typer

from gateway.bus.bus import Bus
from gateway.common.errors import InvalidError
from gateway.sensors.checks import Finding, check_machine
from gateway.store.disk import free_bytes
from pulsegate.cli.connection import DataDirOption, TokenOption, UrlOption, client_for, find_gateway
from pulsegate.cli.terminal import JsonFlag, out, plain, print_json
from pulsegate.client import PulsegateError
from pulsegate.commands.devices import recording_trouble
from pulsegate.errors import CommandError
from pulsegate.server.settings import Settings, load_settings
from pulsegate.server.sockets import free_or_any
from pulsegate.server.storage import check_database_is_whole

_LOW_DISK_BYTES = 100e6


async def diagnose(url: str | None, token: str | None, data_dir: Path | None) -> list[Finding]:
    settings = load_settings(data_dir=data_dir)
    devices: list[dict[str, Any]] = []
    try:
        gateway = find_gateway(url, token, data_dir)
        async with client_for(gateway) as client:
            await client.check_health()
            devices = await client.devices()
        findings = [
            Finding("Gateway", "ok", f"It answers at {gateway.url}, and so do its broker and database.")
        ]
        findings += map(_device, devices)
    except (CommandError, PulsegateError) as error:
        findings = [Finding("Gateway", "problem", str(error))]
        if url is None and getattr(error, "status", None) is None:
            findings += _ports(settings)
        if settings.broker is not None:
            findings.append(await _broker(settings))
    if url is None:
        findings += [_data_folder(settings.data_dir), *_damage(settings)]
        findings += await check_machine(in_use=[device["address"] for device in devices if device["address"]])
    return findings


def _device(device: dict[str, Any]) -> Finding:
    subject, reason = f"Device {device['id']}", device["status"].get("reason")
    if trouble := recording_trouble(device):
        return Finding(subject, "problem", trouble)
    if device["state"] == "offline":  # a phone or a pushing watch comes and goes
        return Finding(subject, "problem" if device["gateway"] else "notice", f"Offline. {reason}")
    advice = reason or (device["quality"] or {}).get("hint")
    return Finding(
        subject, "notice" if advice else "ok", f"{device['state'].capitalize()}. {advice or ''}".strip()
    )


def _ports(settings: Settings) -> list[Finding]:
    wanted = {settings.port: "Give the gateway another with --port."}
    if settings.broker is None:
        wanted[settings.mqtt_port] = "Use that broker with --broker, or choose another port with --mqtt-port."
    return [
        Finding(f"Port {port}", "problem", f"Another program listens there. {remedy}")
        for port, remedy in wanted.items()
        if free_or_any(port) != port
    ]


async def _broker(settings: Settings) -> Finding:
    try:
        address = settings.outside_broker()
        assert address is not None
        await Bus(address, "doctor", []).check()
        return Finding("Broker", "ok", f"{address} admits the gateway.")
    except (CommandError, OSError) as error:
        remedy = "Start the broker, or correct its address and password in PULSEGATE_BROKER."
        return Finding("Broker", "problem", f"{str(error).rstrip('.')}. {remedy}")


def _damage(settings: Settings) -> list[Finding]:
    try:
        check_database_is_whole(settings)
    except (CommandError, InvalidError) as error:
        return [Finding("Database", "problem", str(error))]
    return []


def _data_folder(folder: Path) -> Finding:
    nearest = next(path for path in (folder, *folder.parents) if os.access(path, os.F_OK))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        return Finding(
            "Data folder", "problem", f"{folder} cannot be written. Choose another with --data-dir."
        )
    free = free_bytes(nearest)
    if free < _LOW_DISK_BYTES:
        return Finding("Data folder", "problem", f"Only {free / 1e6:.0f} MB are free at {folder}. Make room.")
    return Finding("Data folder", "ok", f"{folder}, with {free / 1e9:.1f} GB free.")


app = typer.Typer()

_STYLES = {"ok": "green", "notice": "yellow", "problem": "red"}


@app.command()
def doctor(
    as_json: JsonFlag = False,
    url: UrlOption = None,
    token: TokenOption = None,
    data_dir: DataDirOption = None,
) -> None:
    """Check the gateway, its broker, its devices and this machine. Exits with 1 if something is wrong."""

    findings = asyncio.run(diagnose(url, token, data_dir))
    for finding in findings:
        if as_json:
            print_json(asdict(finding))
        else:
            out.print(f"{finding.level:<8}", style=_STYLES[finding.level], end="")
            out.print(plain(f"{finding.subject}: {finding.message}"))
    raise typer.Exit(int(any(finding.level == "problem" for finding in findings)))
