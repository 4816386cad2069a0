"""Deletes what has grown old, by the time that the gateway has seen pass and not by what the clock says.

A clock that jumps ahead looks the same as a gateway that was off. So the latest long gap between two looks
at the clock makes nothing older. Each earlier one counts as a short gap, or a gateway that is mostly off
would never forget anything.
"""

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from gateway.access import audit
from gateway.common.policy import Policy
from gateway.history import events, timeline
from gateway.store.tables import ClockSpan, Token

EVERY_S = 3600
_JOINS_S = 2 * EVERY_S
_SHORT_GAP = 1 / 30  # of the time to keep. A gap up to this counts, such as a laptop's night or weekend.
_EXPIRED_TOKEN_DAYS = 1


def forget_old(db: Session, policy: Policy, now: float) -> None:
    spans = _note(db, now)
    events.forget_before(db, _cutoff(spans, now, policy.history_days))
    audit.forget_before(db, _cutoff(spans, now, policy.audit_days))
    timeline.forget_before(db, _cutoff(spans, now, policy.timeline_days))
    db.execute(delete(Token).where(Token.expires_at < _cutoff(spans, now, _EXPIRED_TOKEN_DAYS)))


def _note(db: Session, now: float) -> list[ClockSpan]:
    """Adds `now` to the spans, and gives them with the latest end first."""
    spans = list(db.scalars(select(ClockSpan).with_for_update()))
    if span := next((span for span in spans if span.since <= now <= span.until + _JOINS_S), None):
        span.until = max(span.until, now)
    else:
        spans.append(ClockSpan(since=now, until=now))
        db.add(spans[-1])
    return sorted(spans, key=lambda span: -span.until)


def _cutoff(spans: list[ClockSpan], now: float, days: float) -> float:
    """What the clock said `days` ago, with the long gaps shortened."""
    keep_s = days * 86400
    cutoff, reached, trusted_s = now - keep_s, now, 0.0
    for span in spans:
        gap_s = reached - span.until
        if cutoff >= reached:
            break
        if gap_s > _SHORT_GAP * keep_s:
            cutoff -= gap_s - trusted_s
            trusted_s = _SHORT_GAP * keep_s
        reached = min(reached, span.since)
    return cutoff
