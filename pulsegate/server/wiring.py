"""Starts the parts of a gateway in order, and stops them in reverse."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from api.app import create_app
from gateway.access.tokens import Tokens, issue_first_admin, new_secret
from gateway.bus.bus import Bus
from gateway.bus.connection import Broker
from gateway.common.errors import UnavailableError
from gateway.common.ids import new_id
from gateway.common.tasks import repeat, running
from gateway.integrations.hooks import deliveries
from gateway.integrations.hooks.courier import Courier
from gateway.people.roster import Roster
from gateway.roles.api import Service
from gateway.roles.blood_pressure import PressureWiring
from gateway.roles.devices import DevicesRole
from gateway.roles.processors import ProcessorsRole
from gateway.sensors.drivers import FAILED_PLUGINS
from gateway.store.database import Database
from gateway.store.health import LOOK_EVERY_S, StoreHealth
from gateway.store.private_files import read_or_create
from gateway.store.vault import Vault
from pulsegate.server import bridges, imports, phone, sender_setup
from pulsegate.server.http import http_server
from pulsegate.server.locations import LocalGateway, announced
from pulsegate.server.settings import Settings
from pulsegate.server.sockets import EVERY_INTERFACE, listen
from pulsegate.server.storage import open_to_serve
from pulsegate.server.tls import Tls, is_private, lan_address, load_tls, local_name, make_tls

log = logging.getLogger(__name__)

_MQTT_REMEDY = (
    "If that is a broker, use it with --broker mqtt://user:password@127.0.0.1:{port}; "
    "or give the embedded one another port with --mqtt-port."
)


@dataclass(frozen=True, slots=True)
class Started:
    gateway: str
    local: LocalGateway | None  # None in a process that serves no HTTP
    broker: Broker
    database: str
    first_admin_token: str | None


@asynccontextmanager
async def started(settings: Settings) -> AsyncIterator[Started]:
    for why in FAILED_PLUGINS.values():
        log.warning("%s", why)
    async with AsyncExitStack() as stack:
        tls = _tls(settings)
        http = _http_socket(settings, stack)
        mqtt = _mqtt_sockets(settings, stack)
        broker: Broker | None = settings.outside_broker()
        database = await stack.enter_async_context(open_to_serve(settings))
        deliveries.follow_events()
        tokens, local_secret = Tokens(database), new_secret()
        tokens.admit_admin("local", local_secret)
        if settings.admin_token:
            tokens.admit_admin("admin", settings.admin_token.get_secret_value())
        roster, needs_roster = Roster(database), broker is None or "api" in settings.role
        if broker is None:
            from gateway.bus.broker.server import embedded_broker

            secure = [(sock, tls.context) for sock in mqtt[1:] if tls]
            broker = await stack.enter_async_context(
                embedded_broker(tokens, mqtt[0], secure, database, roster)
            )

        bus = Bus(broker, _gateway_id(settings), settings.role)
        await stack.enter_async_context(running(bus.run(), "bus"))
        tokens_changed = stack.enter_context(bus.waking("tokens"))
        await stack.enter_async_context(running(tokens.run(tokens_changed), "revocations"))
        if needs_roster:
            await roster.refresh()
            await stack.enter_async_context(
                running(roster.run(stack.enter_context(bus.waking("devices"))), "roster")
            )
        service = await _start_roles(settings, database, bus, tokens, roster, stack)
        store = StoreHealth(database)
        await stack.enter_async_context(running(repeat(store.look_at_file, LOOK_EVERY_S), "database-file"))

        async def check_health() -> None:
            await bus.subscribed(timeout_s=1)
            await store.check()

        local = first_admin_token = None
        if http is not None:
            app = create_app(service, tokens, check_health, settings.requests_per_s, settings.cors_origins)
            local = _local(http, tls, local_secret)
            if service is not None:
                phone.install(app, service, local, tls)
                imports.install(app, service, settings.data_dir / "imports")
                sender_setup.install(app, service, local, tls, _broker_door(settings, mqtt))
                app.state.courier = Courier(database, service.auth.vault, settings.timezone)
                await stack.enter_async_context(app.state.courier.serving())
                await stack.enter_async_context(bridges.serving(service, settings))
                stack.enter_context(announced(local, settings.data_dir))
            await _connected(bus)
            await stack.enter_async_context(http_server(app, http, tls, settings.trusted_proxies))
        if service is not None and not settings.admin_token:
            first_admin_token = await database.write(issue_first_admin)
        yield Started(bus.gateway, local, broker, str(database), first_admin_token)


async def _start_roles(
    settings: Settings, database: Database, bus: Bus, tokens: Tokens, roster: Roster, stack: AsyncExitStack
) -> Service | None:
    service, recordings = None, settings.data_dir / "recordings"
    if "api" in settings.role:
        vault = Vault(settings.key_path)
        service = Service(
            database,
            bus,
            tokens,
            vault,
            settings,
            has_sensors="devices" in settings.role,
            recordings=recordings,
            roster=roster,
        )
        stack.enter_context(service.live.following())
    devices = DevicesRole(database, bus) if "devices" in settings.role else None
    if "processors" in settings.role:
        pressure = None
        if settings.blood_pressure:
            pressure = PressureWiring(database, Vault(settings.key_path), settings.blood_pressure_model)
        processing = ProcessorsRole(database, bus, settings, recordings, pressure)
        if devices is not None:  # on the same core, reading a device costs as much as processing it
            processing.on_shed = devices.suspend
        await stack.enter_async_context(running(processing.run(), "processors"))
    if devices is not None:
        await stack.enter_async_context(running(devices.run(), "devices"))
    if service is not None:
        await stack.enter_async_context(service.serving())
    return service


async def _connected(bus: Bus) -> None:
    """Usually the broker is there at once. If not, /healthz says so, and the bus keeps trying."""
    try:
        await bus.subscribed(timeout_s=2)
    except UnavailableError as error:
        log.warning("%s", error)


def _gateway_id(settings: Settings) -> str:
    """Devices are paired to this id, so the `devices` role keeps it. The other roles may run in copies."""
    if settings.gateway_id:
        return settings.gateway_id
    if "devices" not in settings.role:
        return f"{settings.role[0]}-{new_id()[:6]}"
    return read_or_create(settings.gateway_id_path, f"gateway-{new_id()[:6]}\n").strip()


def _tls(settings: Settings) -> Tls | None:
    if settings.tls_cert and settings.tls_key:
        return load_tls(settings.tls_cert, settings.tls_key)
    if not settings.lan or "api" not in settings.role:
        return None
    return make_tls(settings.data_dir / "tls", [address] if (address := lan_address()) else [])


def _host(settings: Settings) -> str:
    return EVERY_INTERFACE if settings.lan and "host" not in settings.model_fields_set else settings.host


def _http_socket(settings: Settings, stack: AsyncExitStack) -> socket.socket | None:
    if "api" not in settings.role and "port" not in settings.model_fields_set:
        return None
    remedy = "Is Pulsegate running already? A second one needs its own --data-dir, as well as --port."
    return stack.enter_context(listen(_host(settings), settings.port, remedy))


def _mqtt_sockets(settings: Settings, stack: AsyncExitStack) -> list[socket.socket]:
    """Plain MQTT stays on loopback. The network gets it over TLS alone."""
    if settings.broker:
        return []
    wanted = [("127.0.0.1", settings.mqtt_port, _MQTT_REMEDY.format(port=settings.mqtt_port))]
    if settings.lan:
        wanted.append((_host(settings), settings.mqtts_port, "Choose another port with --mqtts-port."))
    return [stack.enter_context(listen(*each)) for each in wanted]


def _broker_door(settings: Settings, sockets: list[socket.socket]) -> sender_setup.BrokerDoor:
    if outside := settings.outside_broker():
        return sender_setup.BrokerDoor(outside.port, outside.tls, outside.host)
    return sender_setup.BrokerDoor(sockets[-1].getsockname()[1], tls=len(sockets) > 1)


def _local(sock: socket.socket, tls: Tls | None, secret: str) -> LocalGateway:
    host, port = sock.getsockname()[:2]
    scheme, lan_url = "https" if tls else "http", None
    if host in (EVERY_INTERFACE, "::"):
        address = lan_address()
        lan_url = f"{scheme}://{address if address and is_private(address) else local_name()}:{port}"
        host = "127.0.0.1" if host == EVERY_INTERFACE else "::1"
    url = f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"
    return LocalGateway(
        url, secret, str(tls.authority or tls.certificate.absolute()) if tls else None, lan_url
    )
