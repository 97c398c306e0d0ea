"""Opens the database, brings its format up to date, and hands out transactions."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from tailcast.errors import JobError, JobFailed
from tailcast.store import tables

MEMORY = ":memory:"
DEFAULT_FOLDER = ".tailcast"
FILE_NAME = "tailcast.db"
BUSY_SECONDS = 60


class StoreError(JobFailed):
    """The database refused. What it holds is intact."""


class Database:
    def __init__(self, location: str | os.PathLike[str] | None = None) -> None:
        self.location = os.fspath(location or os.environ.get("TAILCAST_STORE") or DEFAULT_FOLDER)
        self.private = self.location == MEMORY
        # SQLite takes one writer, and makes the others poll. Threads queue here instead.
        self._writer = threading.RLock()
        self._reader: AbstractContextManager[Any] = self._writer if self.private else nullcontext()
        try:
            self._engine = self._connect()
            self._upgrade()
        except (OSError, sa.exc.SQLAlchemyError, StoreError) as error:
            cause = error.__cause__ or error
            reason = getattr(cause, "orig", None) or getattr(cause, "strerror", None) or cause
            advice = "choose a folder or a .db file that you can write, with --store"
            raise JobError(f"cannot open '{self.location}' ({reason}); {advice}", "store") from None

    def _connect(self) -> sa.Engine:
        options = {"check_same_thread": False, "timeout": BUSY_SECONDS}
        if self.private:
            return sa.create_engine("sqlite://", connect_args=options, poolclass=sa.StaticPool)
        url = sa.URL.create("sqlite", database=str(_file(self.location)))
        engine = sa.create_engine(url, connect_args=options, pool_size=16, max_overflow=-1)
        sa.event.listen(engine, "connect", _survive_power_cuts)
        return engine

    def _upgrade(self) -> None:
        if self.private:
            tables.metadata.create_all(self._engine)
            return
        with self.reading() as connection:
            if _revision(connection) == tables.REVISION:
                return
        from alembic import command, config, script

        settings = config.Config()
        folder = Path(__file__).with_name("migrations")
        settings.set_main_option("script_location", str(folder).replace("%", "%%"))
        known = [step.revision for step in script.ScriptDirectory(str(folder)).walk_revisions()]
        with self.writing() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE")  # two first runs may race
            if _revision(connection) not in (None, *known):
                problem = f"'{self.location}' was written by a newer Tailcast, or another program"
                raise JobError(f"{problem}; upgrade Tailcast, or choose another store", "store")
            settings.attributes["connection"] = connection
            command.upgrade(settings, "head")

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        with self._explained(), self._reader, self._engine.connect() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        with self._explained(), self._writer, self._engine.begin() as connection:
            yield connection

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.IntegrityError:
            raise
        except sa.exc.DatabaseError as error:
            raise StoreError(
                f"The store '{self.location}' failed ({error.orig}). Check its disk's space and "
                "permissions, then run the job again: stored calls are kept."
            ) from error

    def close(self) -> None:
        self._engine.dispose()


def _file(location: str) -> Path:
    if "://" in location:
        if not location.startswith("sqlite:///"):
            kind = location.partition("://")[0]
            raise JobError(f"{kind}:// is not supported; give a path or sqlite:///PATH", "store")
        path = Path(location.removeprefix("sqlite:///"))
    else:
        path = Path(location).expanduser()
        named_as_file = path.suffix.lower() in (".db", ".sqlite", ".sqlite3")
        if path.is_dir() or not (named_as_file or path.is_file()):
            path /= FILE_NAME
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.absolute()


def _survive_power_cuts(connection: Any, _: Any) -> None:
    # Changing the journal mode ignores the busy time-out, and two first runs may race.
    for attempts_left in reversed(range(100)):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            if "locked" not in str(error) or not attempts_left:
                raise
            time.sleep(0.05)
    connection.execute("PRAGMA synchronous = FULL")


def _revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
