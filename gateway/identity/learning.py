"""Keeps a few stretches of a session's ECG as further entries of its user, while contact is unbroken."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy.orm import Session

from gateway.bus.live import DeviceInbox, Message
from gateway.common.errors import GatewayError
from gateway.identity import sessions
from gateway.identity.context import AuthContext
from gateway.identity.evidence import RecentSignal
from gateway.store.tables import LoginSession
from processors.blocks import Block, Floats
from processors.identity.fusion import Sensor
from processors.identity.learning import MAX_PER_SESSION, WINDOW_S, Learner
from processors.identity.matcher import Features, extract
from processors.verdict import worn_by

log = logging.getLogger(__name__)

_MAX_GAP_S = 1.0  # a lost packet or two; a longer gap could hide a break in contact
_WAIT_S = 5

LearningWindow = tuple[Floats, float]  # samples, and their rate


class LearningWindows:
    """Cuts the ECG that follows the block `last` into windows, until contact is first in doubt."""

    def __init__(self, last: Block) -> None:
        self.broken = False
        self._login_end_t = self._end_t = last.end
        self._recent = RecentSignal(WINDOW_S)

    def hear(self, item: Block | Message) -> LearningWindow | None:
        if not isinstance(item, Block):
            off = item["type"] == "wear" and not worn_by("ecg", item)
            self.broken |= off and item["t"] > self._login_end_t
        elif item.signal == "ecg" and (item.end > self._login_end_t or self._end_t > self._login_end_t):
            self.broken |= item.lead_off or abs(item.t - self._end_t) > _MAX_GAP_S
            self._end_t = item.end
            self._recent.add(item)
        if self.broken or self._recent.seconds < WINDOW_S - 1e-6:
            return None
        window = self._recent.signal()
        self._recent.clear()
        return window


class Learning:
    """It listens from the start of a capture, so that it misses nothing between the login and the session."""

    def __init__(self, context: AuthContext, device: str) -> None:
        self._context = context
        self._device = device
        self._inbox = DeviceInbox(context.bus, context.live)
        self._allowed: tuple[LoginSession, Learner, LearningWindows, Sensor] | None = None

    @contextmanager
    def listening(self) -> Iterator[None]:
        with self._inbox:
            self._inbox.add(self._device)
            yield

    def allow(self, session: LoginSession, learner: Learner, last: Block, sensor: Sensor) -> None:
        """Call it after a login that passed the strict level, and ended with the block `last`."""
        self._allowed = session, learner, LearningWindows(last), sensor

    async def run(self) -> None:
        """A failure ends the learning, and never the session."""
        with self._inbox:
            try:
                if self._allowed is not None and self._context.policy.learn_while_worn:
                    await self._learn(*self._allowed)
            except GatewayError as error:
                log.warning("A session stopped learning: %s", error)
            except Exception:
                log.exception("A session stopped learning")

    async def _learn(
        self, session: LoginSession, learner: Learner, windows: LearningWindows, sensor: Sensor
    ) -> None:
        before: tuple[LearningWindow, Features] | None = None
        while not windows.broken and learner.learned < MAX_PER_SESSION:
            for window in filter(None, map(windows.hear, await self._inbox.take(_WAIT_S))):
                features = await asyncio.to_thread(extract, *window, sensor)
                if await asyncio.to_thread(learner.confirms_last, features) and before is not None:
                    await self._context.database.write(self._keep, session, *before)
                before = (window, features) if isinstance(features, Features) else None

    def _keep(self, db: Session, session: LoginSession, window: LearningWindow, features: Features) -> None:
        if sessions.active(db, LoginSession.id == session.id):
            self._context.enrollments.learn(
                db, session.user, *window, features, device=session.device, source=session.source
            )
