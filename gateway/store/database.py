"""Opens the database, brings it up to date, and runs transactions off the event loop."""

import asyncio
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, inspect, make_url, text
from sqlalchemy.orm import Session

from gateway.common.errors import ConflictError, InvalidError, NotFoundError, UnavailableError
from gateway.common.ids import new_id

P = ParamSpec("P")
T = TypeVar("T")

MIGRATIONS = Path(__file__).with_name("migrations")
_THREADS = 4
_ANSWER_S = 60  # for a server that has hung, and so keeps none of its own deadlines
_REFUSAL_COUNTS_S = 6  # longer than a failed write waits for its next try
# SQLite's names of errors, or their beginnings, and PostgreSQL's codes.
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "XX001", "XX002")
_REFUSALS = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "53100", "58030", "25006")
_MIGRATION_LOCK = 0x70756C73
_APPLICATION = f"pulsegate {new_id()[:8]}"  # how this process appears to PostgreSQL
_OTHERS = text(
    "SELECT count(*) FROM pg_stat_activity "
    "WHERE datname = current_database() AND application_name LIKE 'pulsegate %' AND application_name != :name"
)
_POSTGRES_OPTIONS = {
    "application_name": _APPLICATION,
    "connect_timeout": 3,
    "tcp_user_timeout": 5000,
    "keepalives_idle": 5,
    "keepalives_interval": 1,
    "options": "-c statement_timeout=30000 -c idle_in_transaction_session_timeout=60000",
}


def revisions() -> list[str]:
    """Each migration's file name begins with its revision, so that a start-up need not load Alembic."""
    return sorted(path.name.partition("_")[0] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def fetch(db: Session, table: type[T], key: str, kind: str, *, lock: bool = False) -> T:
    row = db.get(table, key, with_for_update=lock or None)
    if row is None:
        raise NotFoundError(kind, key)
    return row


def is_damage(error: BaseException | None) -> bool:
    return _code(error).startswith(_DAMAGE)


def _code(error: BaseException | None) -> str:
    return getattr(error, "sqlite_errorname", None) or getattr(error, "sqlstate", None) or ""


class Database:
    def __init__(self, url: str | URL) -> None:
        """Raises InvalidError for a URL that cannot work. Nothing is opened until `migrate`."""
        self.engine = _engine(_parse(url))
        self.is_sqlite = self.engine.dialect.name == "sqlite"
        self.path = Path(self.engine.url.database or "") if self.is_sqlite else None
        self.damaged = False  # once it has shown
        self._refused_s = -math.inf
        self._writer = self.engine.execution_options(writing=True)
        self._threads = ThreadPoolExecutor(_THREADS, "store")
        self._checks: dict[asyncio.Task[Any] | None, Callable[[Session], None]] = {}

    def __str__(self) -> str:
        return self.engine.url.set(query={}).render_as_string(hide_password=True)

    @property
    def refuses_writes(self) -> bool:
        """Whether something has just failed on a disk that is full, failing or read-only."""
        return time.monotonic() - self._refused_s < _REFUSAL_COUNTS_S

    def migrate(self) -> None:
        """Blocks. A database from a newer release is refused before anything is written to it."""
        with self.transaction(writing=False) as connection:
            current = self.revision(connection)
        if current != revisions()[-1]:
            self.upgrade()
        if self.is_sqlite:
            self._pragma("journal_mode=WAL")

    def upgrade(self, revision: str = "head") -> None:
        from alembic import command
        from alembic.config import Config

        with self.transaction(writing=True) as connection:
            if not self.is_sqlite:
                connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
            command.upgrade(config, revision)

    @contextmanager
    def transaction(self, *, writing: bool) -> Iterator[Connection]:
        """For long work, which blocks. A reader sees the database as it was at one moment."""
        with self.translating_errors(), (self._writer if writing else self.engine).connect() as connection:
            if not (self.is_sqlite or writing):
                connection.execution_options(isolation_level="REPEATABLE READ")
            with connection.begin():
                if not self.is_sqlite:
                    connection.execute(text("SET LOCAL statement_timeout = '1h'"))
                yield connection

    def used_by_others(self) -> bool:
        """Whether another Pulsegate process is connected. SQLite cannot tell. Blocks."""
        with self.transaction(writing=False) as connection:
            return not self.is_sqlite and bool(connection.scalar(_OTHERS, {"name": _APPLICATION}))

    async def read(self, work: Callable[Concatenate[Session, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        return await self._in_thread(self.engine, lambda db: work(db, *args, **kwargs))

    async def write(self, work: Callable[Concatenate[Session, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run `work` in one transaction, which is on disk when this returns."""
        check = self._checks.get(asyncio.current_task())

        def checked(db: Session) -> T:
            if check is not None:
                check(db)
            return work(db, *args, **kwargs)

        return await self._in_thread(self._writer, checked)

    @contextmanager
    def requiring(self, check: Callable[[Session], None]) -> Iterator[None]:
        """Begin each `write` of this task with `check`. Tasks that it starts are not bound by it."""
        task = asyncio.current_task()
        self._checks[task] = check
        try:
            yield
        finally:
            del self._checks[task]

    async def scrub(self) -> None:
        """Leave no copy of deleted rows in SQLite's log."""
        if self.is_sqlite:
            await asyncio.to_thread(self._pragma, "wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        self.engine.dispose()

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        try:
            yield
        except exc.IntegrityError as error:
            raise ConflictError("conflict", "Another request changed the same thing. Try again.") from error
        except (exc.DBAPIError, exc.TimeoutError) as error:
            original = getattr(error, "orig", error)
            self.damaged |= is_damage(original)
            if _code(original).startswith(_REFUSALS):
                self._refused_s = time.monotonic()
            cause = str(original).partition("\n")[0]
            raise UnavailableError("database_unavailable", f"The database cannot be used: {cause}") from error

    async def _in_thread(self, engine: Engine, work: Callable[[Session], T]) -> T:
        try:
            async with asyncio.timeout(_ANSWER_S):
                return await asyncio.get_running_loop().run_in_executor(
                    self._threads, self._run, engine, work
                )
        except TimeoutError:
            raise UnavailableError("database_unavailable", "The database does not answer.") from None

    def _run(self, engine: Engine, work: Callable[[Session], T]) -> T:
        with self.translating_errors(), Session(engine, expire_on_commit=False) as db, db.begin():
            return work(db)

    def revision(self, connection: Connection) -> str | None:
        if not inspect(connection).has_table("alembic_version"):
            return None
        revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
        if revision is not None and revision not in revisions():
            raise ConflictError(
                "newer_database",
                f"{self} was written by a newer release of Pulsegate (revision {revision}). "
                "It has not been changed. Upgrade Pulsegate, or restore a backup.",
            )
        return revision

    def _pragma(self, pragma: str) -> None:
        with self.translating_errors(), self.engine.connect().execution_options(bare=True) as connection:
            connection.exec_driver_sql(f"PRAGMA {pragma}")


def _parse(url: str | URL) -> URL:
    problem = "A database URL looks like postgresql://user:password@host/name or sqlite:///path."
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        raise InvalidError("bad_database_url", problem) from None
    if parsed.get_backend_name() in ("postgres", "postgresql"):
        return parsed.set(drivername="postgresql+psycopg")
    if parsed.get_backend_name() == "sqlite" and parsed.database not in (None, "", ":memory:"):
        return parsed.set(drivername="sqlite")
    raise InvalidError("bad_database_url", problem)


def _engine(url: URL) -> Engine:
    if url.drivername != "sqlite":
        options = {name: value for name, value in _POSTGRES_OPTIONS.items() if name not in url.query}
        return create_engine(url, connect_args=options, pool_pre_ping=True, hide_parameters=True)
    engine = create_engine(url, connect_args={"timeout": 10}, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.isolation_level = None  # `begin` below opens the transactions
        for pragma in ("foreign_keys=ON", "secure_delete=ON", "synchronous=FULL"):
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A writer takes the lock before it reads, which does for SQLite what FOR UPDATE does for PostgreSQL.
        options = connection.get_execution_options()
        if not options.get("bare"):
            connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("writing") else "BEGIN")

    return engine
