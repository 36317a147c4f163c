"""Messages that the broker has not yet acknowledged. They outlast the process."""

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass

from agent.store.database import Database

MAX_SUPERSEDED = 50  # per retained topic, so that a long outage neither fills the disk nor holds alerts up


@dataclass(frozen=True)
class Message:
    topic: str
    payload: str  # empty, on a retained topic, withdraws what was there
    retain: bool = False


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, sql: sqlite3.Connection, messages: Iterable[Message]) -> None:
        """As part of the caller's transaction."""
        for message in messages:
            row = (message.topic, message.payload)
            sql.execute("INSERT INTO outbox (topic, payload, retain) VALUES (?,?,?)", (*row, message.retain))
            if message.retain:
                sql.execute("INSERT OR REPLACE INTO retained VALUES (?,?)", row)
                sql.execute(
                    "DELETE FROM outbox WHERE number IN "
                    "(SELECT number FROM outbox WHERE topic = ? ORDER BY number DESC LIMIT -1 OFFSET ?)",
                    (message.topic, MAX_SUPERSEDED),
                )

    def restate(self) -> None:
        """Queue the last message of each retained topic again, for a broker that has lost them."""
        with self._database.transaction() as sql:
            sql.execute(
                "INSERT INTO outbox (topic, payload, retain) "
                "SELECT topic, payload, 1 FROM retained WHERE topic NOT IN (SELECT topic FROM outbox)"
            )

    def waiting(self, after: int, limit: int) -> list[tuple[int, Message]]:
        query = "SELECT number, topic, payload, retain FROM outbox WHERE number > ? ORDER BY number LIMIT ?"
        rows = self._database.query(query, after, limit)
        return [(number, Message(topic, payload, bool(retain))) for number, topic, payload, retain in rows]

    def remove(self, numbers: Iterable[int]) -> None:
        with self._database.transaction() as sql:
            sql.executemany("DELETE FROM outbox WHERE number = ?", [(number,) for number in numbers])
