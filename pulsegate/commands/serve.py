"""`pulsegate serve`"""

import asyncio
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pulsegate.cli.terminal import out

if TYPE_CHECKING:
    from pulsegate.server.settings import Settings

app = typer.Typer()


def _option(name: str, text: str, default: str | bool = False, metavar: str | None = None) -> Any:
    return typer.Option(f"--{name}", help=text, show_default=default, metavar=metavar)


@app.command()
def serve(
    context: typer.Context,
    data_dir: Annotated[
        Path | None, _option("data-dir", "Folder for the database and keys.", "the user's")
    ] = None,
    port: Annotated[
        int | None, _option("port", "Port for REST, the WebSocket and the web app.", "8750")
    ] = None,
    host: Annotated[str | None, _option("host", "Address to listen on.", "127.0.0.1")] = None,
    mqtt_port: Annotated[int | None, _option("mqtt-port", "Port of the embedded broker.", "1883")] = None,
    broker: Annotated[str | None, _option("broker", "Use this MQTT broker.", "embedded", "URL")] = None,
    database: Annotated[str | None, _option("database", "Use this database.", "SQLite", "URL")] = None,
    role: Annotated[
        list[str] | None, _option("role", "devices, processors or api. Repeatable.", "all")
    ] = None,
    gateway_id: Annotated[
        str | None, _option("gateway-id", "This gateway's name in topics and pairings.")
    ] = None,
    lan: Annotated[
        bool | None, _option("lan", "Serve the network too, over HTTPS and MQTT with TLS.")
    ] = None,
    mqtts_port: Annotated[int | None, _option("mqtts-port", "Port for MQTT with TLS.", "8883")] = None,
    tls_cert: Annotated[Path | None, _option("tls-cert", "Your own certificate, in PEM.")] = None,
    tls_key: Annotated[Path | None, _option("tls-key", "Its key.")] = None,
    cors_origins: Annotated[
        list[str] | None,
        _option("cors-origins", "An origin whose pages may call the API. Repeatable.", "none", "URL"),
    ] = None,
    trusted_proxies: Annotated[
        list[str] | None, _option("trusted-proxies", "A proxy whose X-Forwarded-For counts. Repeatable.")
    ] = None,
    allow_simulated: Annotated[
        bool | None, _option("allow-simulated", "Let simulator and replay devices enroll and authenticate.")
    ] = None,
    home_assistant: Annotated[
        bool | None, _option("home-assistant", "Publish Home Assistant discovery.")
    ] = None,
    blood_pressure: Annotated[
        bool | None, _option("blood-pressure", "Estimate blood pressure (experimental).")
    ] = None,
    ecg_sign_port: Annotated[
        int | None, _option("ecg-sign-port", "Serve the ECG-SIGN app, which uses 9999.")
    ] = None,
    ecg_sign_allow: Annotated[
        list[str] | None, _option("ecg-sign-allow", "An address or network that may use it. Repeatable.")
    ] = None,
    log_level: Annotated[str | None, _option("log-level", "debug, info, warning or error.", "info")] = None,
    install: Annotated[bool, _option("install", "Start it like this at each login, and return.")] = False,
) -> None:
    """Run the gateway. Every option is also a PULSEGATE_* variable."""
    from pulsegate.server.logs import set_up_logging
    from pulsegate.server.process import run_until_stopped
    from pulsegate.server.settings import load_settings

    settings = load_settings(
        **{
            name: value
            for name, value in context.params.items()
            if value not in ((), []) and name != "install"
        }
    )
    if install:
        from pulsegate.cli import autostart

        out.print(autostart.install("serve", [word for word in sys.argv[1:] if word != "--install"]))
        return
    set_up_logging(settings.log_level, settings.log_format)
    run_until_stopped(_serve(settings))


async def _serve(settings: "Settings") -> None:
    from pulsegate.server.wiring import started

    async with started(settings) as gateway:
        out.print(f"Pulsegate is running as {gateway.gateway} ({', '.join(settings.role)}).", style="bold")
        if gateway.local:
            out.print(f"  HTTP      {gateway.local.url}")
            if gateway.local.lan_url:
                out.print(f"  Network   {gateway.local.lan_url}")
        out.print(f"  MQTT      {gateway.broker}\n  Database  {gateway.database}")
        if gateway.first_admin_token:
            out.print(f"Admin token, shown only this once: {gateway.first_admin_token}")
            out.print("Commands on this machine need no token. Next: pulsegate pair")
        # A link that signs in must not stay in a log, unless its token stands there anyway.
        if gateway.local and "api" in settings.role and (out.is_terminal or gateway.first_admin_token):
            token = gateway.first_admin_token or gateway.local.token
            out.print(f"The web app, already signed in: {gateway.local.url}/#token={token}")
        await asyncio.Event().wait()
