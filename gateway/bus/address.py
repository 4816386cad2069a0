"""Where a broker outside this process is, and how to log in there."""

import ssl
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from urllib.parse import unquote, urlsplit

from gateway.bus.connection import Connection, Deliver, Publish

Version = Literal["3.1.1", "5"]

_DEFAULT_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883, "ws": 80, "wss": 443}


@dataclass(frozen=True, slots=True)
class BrokerAddress:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    websocket_path: str | None = field(default=None, repr=False)  # its query may hold a signature
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    version: Version | None = None  # None for whichever the broker speaks

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtt' if self.websocket_path is None else 'ws'}{'s' * self.tls}://{host}:{self.port}"

    def connect(
        self, deliver: Deliver, client_id: str, will: Publish
    ) -> AbstractAsyncContextManager[Connection]:
        from gateway.bus.outside import connected  # a gateway on its embedded broker never loads aiomqtt

        return connected(self, deliver, client_id, will)

    def tls_context(self) -> ssl.SSLContext | None:
        """The files are read for each connection, so a renewed certificate needs no restart."""
        if not self.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            files = ", ".join(str(each) for each in (self.ca_file, self.cert_file, self.key_file) if each)
            raise OSError(f"Cannot load {files} as PEM files with no passphrase ({error.strerror})") from None
        return context

    @classmethod
    def parse(cls, url: str) -> "BrokerAddress":
        """Raises ValueError, with a message that does not repeat the password."""
        problem = ValueError(
            "A broker URL looks like mqtt://user:password@host:1883, or starts with mqtts://, ws:// or wss://."
        )
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = parts.port
        except ValueError:
            raise problem from None
        if parts.scheme not in _DEFAULT_PORTS or not parts.hostname:
            raise problem
        username, password = (part and unquote(part) for part in (parts.username, parts.password))
        tls = parts.scheme in ("mqtts", "ssl", "wss")
        path = (parts.path or "/mqtt") + (parts.query and f"?{parts.query}")
        port = port or _DEFAULT_PORTS[parts.scheme]
        return cls(parts.hostname, port, username, password, tls, path if "ws" in parts.scheme else None)
