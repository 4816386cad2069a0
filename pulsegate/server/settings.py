"""Every setting of `pulsegate serve`. Each is also an environment variable, PULSEGATE_ and its name."""

import re
from dataclasses import replace
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict
from sqlalchemy import URL

from gateway.bus.address import BrokerAddress, Version
from gateway.common.complaints import complaint
from gateway.common.ids import ID_PATTERN, MAX_ID_LENGTH
from gateway.common.policy import Policy
from pulsegate.errors import CommandError
from pulsegate.server.locations import DEFAULT_PORT, default_data_dir

Role = Literal["devices", "processors", "api"]
ROLES: tuple[Role, ...] = get_args(Role)
_Port = Annotated[int, Field(ge=0, le=65535)]


def _words(value: str | list[str]) -> list[str]:
    """A list may be given as words with commas or spaces between them."""
    return (value if isinstance(value, str) else " ".join(value)).replace(",", " ").split()


def _roles(value: str | list[str]) -> list[str]:
    return list(ROLES) if "all" in _words(value) else _words(value)


def _networks(value: str | list[str]) -> list[IPv4Network | IPv6Network]:
    return [ip_network(word, strict=False) for word in _words(value)]


def _origins(value: str | list[str]) -> list[str]:
    """Spelled as a browser sends them."""
    origins = [word.lower().rstrip("/") for word in _words(value)]
    for origin in origins:
        if not re.fullmatch(r"[a-z][a-z0-9+.-]*://([a-z0-9._-]+|\[[0-9a-f:]+\])(:[0-9]+)?", origin):
            raise ValueError(
                f"'{origin}' is no origin. Give one such as https://wiki.example.org, with no path"
            )
    return [origin.removesuffix(":443" if origin.startswith("https:") else ":80") for origin in origins]


class Settings(BaseSettings, Policy):
    model_config = SettingsConfigDict(env_prefix="PULSEGATE_", env_ignore_empty=True)

    data_dir: Path = Field(default_factory=default_data_dir)
    role: Annotated[list[Role], NoDecode, BeforeValidator(_roles), Field(min_length=1)] = list(ROLES)
    gateway_id: str | None = Field(None, pattern=ID_PATTERN, max_length=MAX_ID_LENGTH)
    admin_token: SecretStr | None = None
    host: str = "127.0.0.1"
    port: _Port = DEFAULT_PORT
    mqtt_port: _Port = 1883
    broker: SecretStr | None = None
    broker_ca: Path | None = None
    broker_cert: Path | None = None
    broker_key: Path | None = None
    broker_version: Version | None = None
    database: SecretStr | None = None
    key_file: Path | None = None
    lan: bool = False
    mqtts_port: _Port = 8883
    tls_cert: Path | None = None
    tls_key: Path | None = None
    ecg_sign_port: _Port | None = None
    ecg_sign_allow: Annotated[list[IPv4Network | IPv6Network], NoDecode, BeforeValidator(_networks)] = []
    cors_origins: Annotated[list[str], NoDecode, BeforeValidator(_origins)] = []
    trusted_proxies: Annotated[list[IPv4Network | IPv6Network], NoDecode, BeforeValidator(_networks)] = []
    home_assistant: bool = False
    requests_per_s: float = Field(500, ge=1, le=1e6)
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"
    log_format: Literal["auto", "text", "json"] = "auto"

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self.data_dir = self.data_dir.expanduser().absolute()
        if set(self.role) != set(ROLES) and self.broker is None:
            raise ValueError("Roles that run apart meet at a broker: give its URL with --broker")
        if (self.tls_cert is None) != (self.tls_key is None):
            raise ValueError("--tls-cert and --tls-key go together")
        if self.ecg_sign_port is not None and not self.ecg_sign_allow:
            raise ValueError(
                "--ecg-sign-port has no tokens, so name the phones' addresses with --ecg-sign-allow"
            )
        token = self.admin_token.get_secret_value() if self.admin_token else ""
        if not (token.isascii() and token.isprintable() and token == token.strip()):
            raise ValueError(
                "PULSEGATE_ADMIN_TOKEN travels in a header: use ASCII, with no space at either end"
            )
        return self

    def outside_broker(self) -> BrokerAddress | None:
        """None for the embedded one."""
        if self.broker is None:
            return None
        try:
            address = BrokerAddress.parse(self.broker.get_secret_value())
        except ValueError as error:
            raise CommandError(str(error)) from None
        if (self.broker_cert or self.broker_key) and not (self.broker_cert and address.tls):
            raise CommandError("A client certificate needs PULSEGATE_BROKER_CERT, and mqtts:// or wss://.")
        address = replace(address, cert_file=self.broker_cert, key_file=self.broker_key)
        return replace(address, ca_file=self.broker_ca, version=self.broker_version)

    @property
    def database_url(self) -> str:
        if self.database:
            return self.database.get_secret_value()
        return URL.create("sqlite", database=str(self.sqlite_path)).render_as_string()

    @property
    def sqlite_path(self) -> Path:
        return self.data_dir / "pulsegate.db"

    @property
    def key_path(self) -> Path:
        return self.key_file or self.data_dir / "encryption.key"

    @property
    def gateway_id_path(self) -> Path:
        return self.data_dir / "gateway-id"


def load_settings(**flags: Any) -> Settings:
    """Flags win over the environment. One that is None was not given."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        raise CommandError(
            " ".join(_complaint(each["loc"], complaint(each)) for each in error.errors())
        ) from None


def _complaint(where: tuple[int | str, ...], message: str) -> str:
    return f"Setting {where[0]} (PULSEGATE_{str(where[0]).upper()}): {message}" if where else message
