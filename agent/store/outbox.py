"""Messages that have not yet been delivered. They outlast the process, and go out even while the disk is full."""

import sqlite3
import threading
from collections.abc import Iterable
from dataclasses import dataclass

from agent.store.database import Database

BROKER = ""  # the target of MQTT messages; any other is the name of a notification
MAX_SUPERSEDED = 50  # per retained topic, so that a long outage neither fills the disk nor holds alerts up


@dataclass(frozen=True)
class Message:
    topic: str
    payload: str  # empty, on a retained topic, withdraws what was there
    retain: bool = False
    target: str = BROKER


class Outbox:
    """Changes are made in memory first, and stay there until a transaction has taken them to the disk."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.lock = threading.RLock()
        self._last: int = database.query("SELECT coalesce(max(number), 0) FROM outbox")[0][0]
        self._added: dict[int, Message] = {}
        self._retained: dict[str, str] = {}
        self._removed: set[int] = set()

    @property
    def unwritten(self) -> bool:
        return bool(self._added or self._retained or self._removed)

    def add(self, messages: Iterable[Message]) -> None:
        with self.lock:
            for message in messages:
                self._last += 1
                self._added[self._last] = message
                if message.retain:
                    self._retained[message.topic] = message.payload
                    same = [number for number, held in self._added.items() if held.topic == message.topic]
                    for number in same[:-MAX_SUPERSEDED]:
                        del self._added[number]

    def write(self, sql: sqlite3.Connection) -> None:
        """As part of the caller's transaction, under `lock`. Once that is committed, call `written`."""
        sql.executemany("DELETE FROM outbox WHERE number = ?", [(number,) for number in self._removed])
        sql.executemany(
            "INSERT OR REPLACE INTO outbox VALUES (?,?,?,?,?)",
            [(number, m.target, m.topic, m.payload, m.retain) for number, m in self._added.items()],
        )
        sql.executemany("INSERT OR REPLACE INTO retained VALUES (?,?)", self._retained.items())
        sql.executemany(
            "DELETE FROM outbox WHERE number IN "
            "(SELECT number FROM outbox WHERE topic = ? ORDER BY number DESC LIMIT -1 OFFSET ?)",
            [(topic, MAX_SUPERSEDED) for topic in self._retained],
        )

    def written(self) -> None:
        self._added, self._retained, self._removed = {}, {}, set()

    def restate(self) -> None:
        """Queue the last message of each retained topic again, for a broker that has lost them."""
        with self.lock:
            queued = {message.topic for _, message in self.waiting(BROKER, 0, self._last)}
            retained = dict(self._database.query("SELECT topic, payload FROM retained")) | self._retained
            self.add(Message(topic, payload, True) for topic, payload in retained.items() if topic not in queued)

    def waiting(self, target: str, after: int, limit: int) -> list[tuple[int, Message]]:
        """The oldest, with their numbers."""
        query = "SELECT number, topic, payload, retain FROM outbox WHERE target = ? AND number > ? ORDER BY number"
        with self.lock:
            rows = self._database.query(f"{query} LIMIT ?", target, after, limit + len(self._removed))
            found = [(n, Message(topic, text, bool(retain), target)) for n, topic, text, retain in rows]
            found += [(n, message) for n, message in self._added.items() if n > after and message.target == target]
            return [entry for entry in found if entry[0] not in self._removed][:limit]

    def remove(self, numbers: Iterable[int]) -> None:
        """If a crash comes before the next write, these are sent again, under the same ids."""
        with self.lock:
            self._removed.update([number for number in numbers if self._added.pop(number, None) is None])
