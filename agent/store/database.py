"""A versioned SQLite file that threads share."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from agent.errors import InputError


class Database:
    """`migrations[i]` is the SQL that takes the file from version i to i + 1. Only ever append to that list."""

    def __init__(self, path: Path, migrations: Sequence[str]) -> None:
        self._lock = threading.RLock()
        try:
            self._connection = sqlite3.connect(path, check_same_thread=False)
            self._migrate(path, migrations)
        except sqlite3.DatabaseError as error:
            cure = (
                "" if isinstance(error, sqlite3.OperationalError) else "; restore it, or move it away to start afresh"
            )
            raise InputError(f"cannot open {path}: {error}{cure}") from None

    def _migrate(self, path: Path, migrations: Sequence[str]) -> None:
        [(version,)] = self.query("PRAGMA user_version")
        if version > len(migrations):
            self.close()
            raise InputError(
                f"{path} has format {version}, and this version of mantra reads up to {len(migrations)}: upgrade mantra"
            )
        # FULL: a commit has reached the disk when it returns, so it outlasts a power cut.
        self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        for number, script in enumerate(migrations[version:], version + 1):
            self._connection.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT")

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._connection:
            yield self._connection

    def query(self, sql: str, *parameters: Any) -> list[Any]:
        with self._lock:
            return self._connection.execute(sql, parameters).fetchall()

    def close(self) -> None:
        with self._lock:
            self._connection.close()
