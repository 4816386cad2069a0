"""What every capture and session works with."""

import asyncio
from dataclasses import dataclass, field

from gateway.bus.bus import Bus
from gateway.bus.live import LiveState
from gateway.common.policy import Policy
from gateway.identity.enrollments import Enrollments
from gateway.store.database import Database
from gateway.store.vault import Vault


@dataclass(frozen=True, slots=True)
class AuthContext:
    database: Database
    bus: Bus
    live: LiveState
    vault: Vault
    policy: Policy
    enrollments: Enrollments
    outbox: asyncio.Event = field(default_factory=asyncio.Event)  # set it after storing an `auth` event
