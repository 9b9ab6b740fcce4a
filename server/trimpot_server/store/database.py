"""Opens the database, brings its format up to date, and runs transactions that are durable when they end."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from trimpot_server.errors import Code, Refusal, StartupError
from trimpot_server.store.queries import Queries

_BUSY_SECONDS = 20


class Store:
    """Several processes on one machine may have the same file open."""

    def __init__(self, location: str) -> None:
        """`location` is a path or a sqlite:/// URL. Raises StartupError."""
        self.path = _path_of(location)
        self._engine = sa.create_engine(
            sa.URL.create("sqlite", database=str(self.path)),
            connect_args={"timeout": _BUSY_SECONDS, "check_same_thread": False, "isolation_level": None},
            max_overflow=-1,
        )
        sa.event.listen(self._engine, "connect", _configure)
        # SQLite makes a second writer sleep and retry; a lock hands over at once.
        self._writer = threading.Lock()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._migrate()
            self._use_write_ahead_log()  # this writes to the file, which first had to prove to be ours
        except (OSError, sa.exc.DBAPIError) as error:
            self.close()
            cause = error.strerror if isinstance(error, OSError) else error.orig
            raise StartupError(f"cannot open the store {self.path}: {cause}") from None

    @contextmanager
    def reading(self) -> Iterator[Queries]:
        with _outages_refused(), self._transaction("BEGIN") as connection:
            yield Queries(connection)

    @contextmanager
    def writing(self) -> Iterator[Queries]:
        with _outages_refused(), self._writer, self._transaction("BEGIN IMMEDIATE") as connection:
            yield Queries(connection)

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[sa.Connection]:
        with self._engine.begin() as connection:
            connection.exec_driver_sql(begin)
            yield connection

    def _migrate(self) -> None:
        config = Config()
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        with self._transaction("BEGIN IMMEDIATE") as connection:
            current = MigrationContext.configure(connection).get_current_revision()
            if current is None and sa.inspect(connection).get_table_names():
                raise StartupError(f"{self.path} is another program's database; give another path")
            if current is not None and current not in known:
                raise StartupError(f"{self.path} has format {current}, from a newer Trimpot; upgrade Trimpot")
            config.attributes["connection"] = connection
            command.upgrade(config, "head")

    def _use_write_ahead_log(self) -> None:
        deadline = time.monotonic() + _BUSY_SECONDS
        while True:
            try:
                with self._engine.connect() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                return
            except sa.exc.OperationalError as error:  # this pragma does not wait for another process by itself
                if "locked" not in str(error.orig) or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)


def _path_of(location: str) -> Path:
    path = location.removeprefix("sqlite:///")
    if "://" in path or path in ("", ":memory:"):
        raise StartupError("the store must be a file: give its path, like trimpot.db, or a sqlite:/// URL")
    return Path(path).expanduser().absolute()


def _configure(connection: sqlite3.Connection, _: object) -> None:
    # FULL syncs the log at every commit; fullfsync makes that true on macOS as well.
    for pragma in ("synchronous = FULL", "fullfsync = ON", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


@contextmanager
def _outages_refused() -> Iterator[None]:
    """A full disk or a locked file may pass, so the client is told to keep its result and try again."""
    try:
        yield
    except sa.exc.OperationalError as error:
        raise Refusal(Code.UNAVAILABLE, f"the store cannot be used: {error.orig}; nothing was changed") from error
