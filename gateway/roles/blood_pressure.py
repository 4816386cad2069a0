"""Blood pressure: the `api` role takes and stores cuff readings, and the `processors` role uses them."""

import asyncio
import logging
import time
from collections.abc import Mapping
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.access.tokens import Caller
from gateway.bus.live import DeviceInbox
from gateway.common.errors import ConflictError, ForbiddenError, InvalidError, UnavailableError
from gateway.identity.context import AuthContext
from gateway.people import visibility
from gateway.roles.device_processor import DeviceProcessor
from gateway.sensors.drivers import signals_of
from gateway.sensors.pairing import find_device, spec_of
from gateway.store.database import Database, fetch
from gateway.store.tables import CalibrationRow, Device, User
from gateway.store.vault import Vault
from processors.blocks import Block
from processors.pressure.calibration import Cuff, PressureCalibration, calibrate
from processors.pressure.chain import PressureChain
from processors.pressure.errors import PressureError
from processors.pressure.model import load_model

LISTEN_S = 17  # two windows
_PATIENCE_S = 40
_SIGNALS = ("ppg", "rgb")


def current(db: Session) -> list[CalibrationRow]:
    """Leaves out those whose device has since been given to someone else."""
    still_theirs = Device.user.is_(None) | (Device.user == CalibrationRow.user)
    return list(
        db.scalars(
            select(CalibrationRow).join(Device, Device.id == CalibrationRow.device).where(still_theirs)
        )
    )


def remove(db: Session, caller: Caller, device: str) -> None:
    calibration = fetch(db, CalibrationRow, device, "calibration for the device")
    visibility.require(caller, "account", calibration.user)
    db.delete(calibration)


async def take(
    context: AuthContext, caller: Caller, user: str, device: str, systolic: float, diastolic: float
) -> CalibrationRow:
    if not context.policy.blood_pressure:
        raise ConflictError("disabled", "Blood pressure is off. Start the gateway with --blood-pressure.")
    try:
        cuff = Cuff(systolic, diastolic)
    except PressureError as error:
        raise InvalidError("bad_cuff_reading", str(error)) from error
    await context.database.read(_check_device, caller, user, device)
    blocks = await _listen(context, device)
    try:
        found = await asyncio.to_thread(calibrate, blocks, cuff, taken_at=time.time())
    except PressureError as error:
        raise ConflictError("low_quality", str(error)) from error
    row = CalibrationRow(device=device, user=user, created_at=found.taken_at, expires_at=found.expires_at)
    row.value = context.vault.seal(found.to_bytes(), f"calibration:{user}")

    def store(db: Session) -> None:
        _check_device(db, caller, user, device)  # it may have gone to someone else meanwhile
        db.merge(row)

    await context.database.write(store)
    context.bus.note("devices")
    return row


def _check_device(db: Session, caller: Caller, user: str, device_id: str) -> None:
    fetch(db, User, user, "user")
    device = find_device(db, device_id)
    if device.user != user and not (caller.is_admin and device.user is None):
        raise ForbiddenError("other_user", f"'{device_id}' does not belong to '{user}'.")
    if not set(_SIGNALS) & set(signals_of(spec_of(device))):
        raise InvalidError("wrong_signal", f"'{device_id}' gives no PPG, which this needs.")


async def _listen(context: AuthContext, device: str) -> list[Block]:
    blocks: list[Block] = []
    deadline = time.monotonic() + _PATIENCE_S
    with DeviceInbox(context.bus, context.live) as inbox:
        inbox.add(device)
        while time.monotonic() < deadline and sum(block.end - block.t for block in blocks) < LISTEN_S:
            blocks += [
                item for item in await inbox.take(1) if isinstance(item, Block) and item.signal in _SIGNALS
            ]
    return blocks


log = logging.getLogger(__name__)


class PressureWiring:
    def __init__(self, database: Database, vault: Vault, model: Path | None) -> None:
        self._database = database
        self._vault = vault
        try:
            self._model = load_model(model)
        except PressureError as error:
            raise InvalidError("bad_model", str(error)) from error

    async def update(self, processors: Mapping[str, DeviceProcessor]) -> None:
        """A device that has no calibration says nothing about pressure."""
        rows = {row.device: row for row in await self._database.read(current)}
        for name, processor in list(processors.items()):
            row = rows.get(name)
            wanted = (row.user, row.created_at) if row else None
            if processor.calibrated != wanted:
                chain = await asyncio.to_thread(self._chain, row.user, row.value) if row else None
                processor.calibrated = wanted
                processor.lane.pipeline.extras = {"ppg": chain, "rgb": chain} if chain else {}

    def _chain(self, user: str, sealed: bytes) -> PressureChain:
        try:
            return PressureChain(
                self._model, PressureCalibration.from_bytes(self._vault.open(sealed, f"calibration:{user}"))
            )
        except (UnavailableError, PressureError) as error:
            log.error("%s", error)
            return PressureChain(self._model, None)
