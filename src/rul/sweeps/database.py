"""Where a study is stored, SQLite or PostgreSQL, and locks that end with their process.

A worker holds a lock for as long as it runs a trial. A free lock on an unfinished trial shows at
once that its worker is gone, where a heartbeat would have to time out.
"""

import hashlib
import sqlite3
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from filelock import FileLock, Timeout
from optuna.exceptions import StorageInternalError
from optuna.storages import RDBStorage

from rul.errors import RulError
from rul.sweeps.plan import Plan

EMBEDDED = "study.db"

_CONNECT_TIMEOUT_S = 20
_SQLITE_TIMEOUT_S = 120
_POLL_S = 0.01
# The server then drops a machine that fell silent, and its locks, within about two minutes.
_KEEPALIVES = {"tcp_keepalives_idle": 60, "tcp_keepalives_interval": 10, "tcp_keepalives_count": 6}


class Database(ABC):
    """One process's connections. They must not cross a fork."""

    def __init__(self, url: str, **engine_kwargs: Any) -> None:
        # Two processes that create the tables at once would both fail.
        with self.locked("tables"):
            self.storage = RDBStorage(url, engine_kwargs=engine_kwargs)

    @abstractmethod
    def try_lock(self, name: str) -> bool: ...

    @abstractmethod
    def unlock(self, name: str) -> None: ...

    @contextmanager
    def locked(self, name: str) -> Iterator[None]:
        while not self.try_lock(name):
            time.sleep(_POLL_S)
        try:
            yield
        finally:
            self.unlock(name)

    def close(self) -> None:
        self.storage.remove_session()
        self.storage.engine.dispose()


class _Sqlite(Database):
    def __init__(self, path: Path) -> None:
        self._folder = path.with_name(f".{path.name}.locks")
        self._folder.mkdir(parents=True, exist_ok=True)
        self._held: dict[str, FileLock] = {}
        # The path stays out of the URL, where ?, % and braces have a meaning.
        super().__init__(
            f"sqlite:///{EMBEDDED}",
            creator=lambda: sqlite3.connect(
                path, timeout=_SQLITE_TIMEOUT_S, check_same_thread=False
            ),
        )

    def try_lock(self, name: str) -> bool:
        lock = FileLock(self._folder / f"{_key(name):x}", blocking=False)
        try:
            lock.acquire()
        except Timeout:
            return False
        self._held[name] = lock
        return True

    def unlock(self, name: str) -> None:
        self._held.pop(name).release()


class _Postgres(Database):
    def __init__(self, url: sa.URL, password: str | None) -> None:
        url = url.set(drivername="postgresql+psycopg")
        arguments = {"connect_timeout": url.query.get("connect_timeout", _CONNECT_TIMEOUT_S)}
        arguments |= {} if password is None else {"password": password}
        try:
            engine = sa.create_engine(
                url, connect_args=arguments, poolclass=sa.NullPool, isolation_level="AUTOCOMMIT"
            )
        except ImportError:
            raise RulError(
                "a PostgreSQL sweep.storage needs its driver. Run: pip install 'psycopg[binary]'"
            ) from None
        self._session = engine.connect()
        for name, value in _KEEPALIVES.items():
            self._session.execute(sa.select(sa.func.set_config(name, str(value), False)))
        super().__init__(str(url), connect_args=arguments, pool_pre_ping=True)

    def try_lock(self, name: str) -> bool:
        return bool(self._session.scalar(sa.select(sa.func.pg_try_advisory_lock(_key(name)))))

    def unlock(self, name: str) -> None:
        self._session.execute(sa.select(sa.func.pg_advisory_unlock(_key(name))))

    def close(self) -> None:
        super().close()
        self._session.close()


@contextmanager
def open_database(plan: Plan) -> Iterator[Database]:
    try:
        database = _connect(plan)
        try:
            yield database
        finally:
            database.close()
    except (sa.exc.SQLAlchemyError, StorageInternalError) as error:
        failure = error.__cause__ if isinstance(error, StorageInternalError) else error
        cause = str(getattr(failure, "orig", failure)).strip().splitlines()[0]
        raise RulError(
            f"{address(plan)}: the study's database failed: {cause}. Check "
            + ("sweep.storage and its password" if plan.settings.storage else "that file")
            + "; the same command then continues the sweep."
        ) from None


def address(plan: Plan) -> str:
    return plan.settings.storage or str(plan.folder / EMBEDDED)


def _connect(plan: Plan) -> Database:
    storage = plan.settings.storage
    if storage is None:
        return _Sqlite(plan.folder / EMBEDDED)
    if path := storage.partition("sqlite:///")[2]:
        return _Sqlite(Path(path).expanduser())
    if not storage.startswith(("postgresql:", "postgresql+", "postgres:")):
        raise RulError(
            "sweep.storage: give postgresql://USER@HOST/DATABASE, sqlite:///PATH, or null."
        )
    try:
        url = sa.make_url(storage)
    except ValueError:
        raise RulError(f"sweep.storage={storage}: its port must be a number.") from None
    return _Postgres(url, plan.password)


def _key(name: str) -> int:
    """A lock's name as PostgreSQL's bigint."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:7])
