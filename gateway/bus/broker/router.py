"""The embedded broker's sessions, subscriptions, retained messages and last wills. No I/O, and no clock."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from gateway.bus import filters
from gateway.bus.broker import packets
from gateway.bus.broker.packets import Connect, Fields, Property, ProtocolError, Reason, Subscription
from gateway.bus.broker.rules import Account
from gateway.bus.broker.send_queue import SendQueue
from gateway.bus.connection import MAX_PACKET_BYTES, Deliver, Publish
from gateway.bus.filters import Filters
from gateway.common.ids import new_id

log = logging.getLogger(__name__)

MAX_FILTERS = 5000  # for one client. Home Assistant takes about 70, and then some for each device
MAX_FILTERS_PER_TOKEN = 20_000  # over all its sessions, each of which holds them in memory
MAX_AWAY = 200  # sessions for one token; beyond that, the one that left first goes
EXPIRY_V3_S, MAX_EXPIRY_S = 3600, 86_400


@dataclass(eq=False, slots=True)
class Connection:
    """One connection. `hang_up` must lead to `Router.leave`, at once or later."""

    account: Account
    connect: Connect
    send: Callable[[bytes], None]
    hang_up: Callable[[ProtocolError], None]
    session: "_Session | None" = None  # None once it has left, or another has taken over
    denied: set[str] = field(default_factory=set)  # the actions that the log has told of

    def __str__(self) -> str:
        return f"{self.connect.client_id[:64]!r} (token {self.account.owner})"


@dataclass(eq=False, slots=True)
class _Session:
    account: Account
    client_id: str
    client: Connection | None = None
    expiry_s: int = 0
    left_s: float = 0
    will: Publish | None = None
    will_delay_s: int = 0
    topic_filters: set[str] = field(default_factory=set)
    unreleased: set[int] = field(default_factory=set)  # ids of its QoS 2 messages, which count only once
    queue: SendQueue = field(default_factory=SendQueue)


class Router:
    def __init__(self) -> None:
        self.tell_gateway: Deliver = lambda *_: None  # it hears every message
        self._sessions: dict[tuple[str, str], _Session] = {}  # by owner and client id
        self._subscribers: Filters[dict[_Session, Subscription]] = Filters()
        self._filter_counts: Counter[str] = Counter()  # by owner
        self._retained: dict[str, tuple[Publish, float]] = {}

    def join(self, client: Connection, now_s: float) -> None:
        """Answer the CONNECT of a client whose token has been checked."""
        connect, account = client.connect, client.account
        client_id = connect.client_id or new_id()
        key = account.owner, client_id
        if key in self._sessions and (earlier := self._sessions[key].client):
            self.leave(earlier, now_s)
            earlier.hang_up(ProtocolError("it has connected again", Reason.TAKEN_OVER))
        if (old := self._sessions.get(key)) and (connect.clean or now_s >= old.left_s + old.expiry_s):
            self._end(old, now_s)
        resumed = key in self._sessions
        client.session = session = self._sessions.setdefault(key, _Session(account, client_id))
        session.client, session.account = client, account
        session.will, session.will_delay_s = connect.will, connect.will_delay_s
        wanted_s = EXPIRY_V3_S if connect.version == packets.V3 and not connect.clean else 0
        wanted_s = connect.properties.get(Property.SESSION_EXPIRY, wanted_s)
        session.expiry_s = min(wanted_s, MAX_EXPIRY_S)
        terms: list[tuple[int, int | str]] = [
            (Property.MAXIMUM_PACKET_SIZE, MAX_PACKET_BYTES),
            (Property.SHARED_SUBSCRIPTIONS, 0),
        ]
        if session.expiry_s != wanted_s:
            terms.append((Property.SESSION_EXPIRY, session.expiry_s))
        if not connect.client_id:
            terms.append((Property.ASSIGNED_CLIENT_ID, client_id))
        client.send(packets.connack(connect.version, Reason.SUCCESS, resumed, terms))
        session.queue.open(connect, client.send, now_s)

    def leave(self, client: Connection, now_s: float) -> None:
        """The connection has ended. That of a client which was taken over touches nothing."""
        if (session := client.session) is None:
            return
        client.session = session.client = None
        session.left_s = now_s
        session.queue.close()
        self._expire(session, now_s)
        owner = session.account.owner
        away = [each for each in self._sessions.values() if each.account.owner == owner and not each.client]
        if len(away) > MAX_AWAY:
            self._end(min(away, key=lambda each: each.left_s), now_s)

    def expire(self, now_s: float) -> None:
        """Call it every second or so."""
        for session in [each for each in self._sessions.values() if each.client is None]:
            self._expire(session, now_s)

    def receive(self, client: Connection, first: int, body: bytes, now_s: float) -> None:
        """Act on one packet. Raises ProtocolError if the connection must end for it."""
        session, version = client.session, client.connect.version
        if session is None:
            return
        if first & 0xF0 == packets.PUBLISH:
            self._published(client, session, *packets.read_publish(first, body, version), now_s)
        elif first == packets.PUBACK:
            session.queue.confirm(Fields(body, version).packet_id(), now_s)
        elif first == packets.PUBREL:
            session.unreleased.discard(packet_id := Fields(body, version).packet_id())
            client.send(packets.acknowledgement(packets.PUBCOMP, packet_id))
        elif first == packets.SUBSCRIBE:
            self._subscribe(client, session, *packets.read_filters(first, body, version), now_s)
        elif first == packets.UNSUBSCRIBE:
            named, packet_id = packets.read_filters(first, body, version)
            codes = [self._unsubscribe(session, each.topic_filter) for each in named]
            client.send(packets.unsuback(version, packet_id, codes))
        elif first == packets.PINGREQ:
            client.send(packets.packet(packets.PINGRESP))
        elif first == packets.DISCONNECT:
            self._disconnect(client, session, Fields(body, version), now_s)
        elif first == packets.OVERSIZED:
            raise ProtocolError("it sent a packet of over 1 MiB", Reason.TOO_LARGE)
        else:
            raise ProtocolError(f"it sent an unexpected packet, {first:#04x}", Reason.PROTOCOL_ERROR)

    def _disconnect(self, client: Connection, session: _Session, fields: Fields, now_s: float) -> None:
        reason = fields.number(1) if fields.left else Reason.SUCCESS
        properties = fields.properties()[0] if fields.left else {}
        if session.expiry_s:
            session.expiry_s = min(properties.get(Property.SESSION_EXPIRY, session.expiry_s), MAX_EXPIRY_S)
        if reason == Reason.SUCCESS:
            session.will = None
        self.leave(client, now_s)

    def _published(
        self, client: Connection, session: _Session, message: Publish, packet_id: int, now_s: float
    ) -> None:
        reason = Reason.SUCCESS
        if not client.account.may_publish(message.topic):
            reason = Reason.NOT_AUTHORIZED
            _warn_once(client, "publish to", message.topic, "its token may not")
        elif message.qos < 2 or packet_id not in session.unreleased:
            if message.qos == 2:
                session.unreleased.add(packet_id)
            self.publish(message, now_s, session)
        if message.qos:
            kind = packets.PUBACK if message.qos == 1 else packets.PUBREC
            client.send(packets.acknowledgement(kind, packet_id, client.connect.version, reason))

    def publish(self, message: Publish, now_s: float, sender: _Session | None = None) -> None:
        """Without a `sender`, the message is the gateway's own."""
        if message.retain and not (sender and sender.account.is_sensor):
            self._retained[message.topic] = message, now_s
            if not message.payload:
                del self._retained[message.topic]
        matches: dict[_Session, list[Subscription]] = {}
        for subscribers in self._subscribers.matching(message.topic):
            for session, subscription in subscribers.items():
                if not (subscription.no_local and session is sender):
                    matches.setdefault(session, []).append(subscription)
        for session, subscriptions in matches.items():
            retain = message.retain and any(each.retain_as_published for each in subscriptions)
            self._deliver(session, subscriptions, message, retain, now_s, now_s)
        self.tell_gateway(message.topic, message.payload)

    def retained(self, topic_filters: Iterable[str]) -> list[tuple[Publish, float]]:
        """The retained messages that match, each with the time when it was published."""
        wanted: Filters[bool] = Filters()
        wanted.update(dict.fromkeys(topic_filters, True))
        topics = self._retained if any("+" in each or "#" in each for each in wanted) else wanted
        return [self._retained[each] for each in topics if each in self._retained and wanted.covering(each)]

    def _deliver(
        self,
        session: _Session,
        subscriptions: Sequence[Subscription],
        message: Publish,
        retain: bool,
        published_s: float,
        now_s: float,
    ) -> None:
        """The only way out for a message: once for a client, however many of its filters match."""
        if not session.account.may_receive(message.topic, message.payload):
            return
        qos, identifiers = 0, []
        for each in subscriptions:
            qos = qos or each.qos
            if each.identifier:
                identifiers.append(each.identifier)
        # Events say when they happened, so they can wait for a client even at QoS 0. Other states cannot.
        if session.client is None and not (qos and (message.qos or message.topic.startswith("pulsegate/"))):
            return
        if message.qos > qos or message.retain != retain:
            message = replace(message, qos=min(message.qos, qos), retain=retain)
        if not session.queue.put(message, identifiers, published_s, now_s) and session.client:
            session.client.hang_up(ProtocolError("it does not confirm its messages", Reason.QUOTA_EXCEEDED))

    def _subscribe(
        self, client: Connection, session: _Session, wanted: list[Subscription], packet_id: int, now_s: float
    ) -> None:
        codes: list[int] = []
        with_retained: Filters[Subscription] = Filters()
        for each in wanted:
            name, is_new = each.topic_filter, each.topic_filter not in session.topic_filters
            if refusal := _refusal(session, name, self._filter_counts[session.account.owner]):
                codes.append(refusal.reason)
                _warn_once(client, "subscribe to", name, str(refusal))
                continue
            granted = replace(each, qos=min(each.qos, 1))
            codes.append(granted.qos)
            session.topic_filters.add(name)
            self._filter_counts[session.account.owner] += is_new
            self._subscribers.setdefault(name, {})[session] = granted
            if each.retain_handling == 0 or (each.retain_handling == 1 and is_new):
                with_retained[name] = granted
        client.send(packets.suback(client.connect.version, packet_id, codes))
        for message, published_s in self.retained(with_retained):
            self._deliver(session, with_retained.matching(message.topic), message, True, published_s, now_s)

    def _unsubscribe(self, session: _Session, topic_filter: str) -> Reason:
        if topic_filter not in session.topic_filters:
            return Reason.NO_SUBSCRIPTION
        session.topic_filters.remove(topic_filter)
        self._filter_counts[owner := session.account.owner] -= 1
        if not self._filter_counts[owner]:
            del self._filter_counts[owner]
        del self._subscribers[topic_filter][session]
        if not self._subscribers[topic_filter]:
            del self._subscribers[topic_filter]
        return Reason.SUCCESS

    def _expire(self, session: _Session, now_s: float) -> None:
        if now_s >= session.left_s + session.expiry_s:
            self._end(session, now_s)
        elif now_s >= session.left_s + session.will_delay_s:
            self._publish_will(session, now_s)

    def _end(self, session: _Session, now_s: float) -> None:
        self._sessions.pop((session.account.owner, session.client_id), None)
        for topic_filter in list(session.topic_filters):
            self._unsubscribe(session, topic_filter)
        self._publish_will(session, now_s)

    def _publish_will(self, session: _Session, now_s: float) -> None:
        will, session.will = session.will, None
        if will is not None and not session.account.is_sensor and session.account.may_publish(will.topic):
            self.publish(will, now_s, session)


def _refusal(session: _Session, topic_filter: str, of_token: int) -> ProtocolError | None:
    if topic_filter.startswith("$share/"):
        return ProtocolError("there are no shared subscriptions", Reason.NO_SHARED_SUBSCRIPTIONS)
    if not filters.is_valid(topic_filter):
        return ProtocolError("the filter is malformed, or too long", Reason.BAD_FILTER)
    if not session.account.may_subscribe(topic_filter):
        return ProtocolError("its token may not", Reason.NOT_AUTHORIZED)
    if topic_filter in session.topic_filters:
        return None
    if len(session.topic_filters) >= MAX_FILTERS:
        return ProtocolError(f"it has {MAX_FILTERS} filters already", Reason.QUOTA_EXCEEDED)
    if of_token >= MAX_FILTERS_PER_TOKEN:
        return ProtocolError(f"its token has {MAX_FILTERS_PER_TOKEN} filters already", Reason.QUOTA_EXCEEDED)
    return None


def _warn_once(client: Connection, action: str, name: str, cause: str) -> None:
    if action not in client.denied:
        client.denied.add(action)
        log.warning("MQTT client %s cannot %s %r: %s", client, action, name[:200], cause)
