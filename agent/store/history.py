"""Assessments, alerts, and the checkpoint from which each structure's pipeline carries on."""

import json
from collections.abc import Iterable
from pathlib import Path

from agent.monitor.outcome import Checkpoint, Outcome
from agent.store.database import Database
from agent.store.outbox import Message, Outbox

MIGRATIONS = (
    """
    CREATE TABLE assessments (
        number INTEGER PRIMARY KEY, structure TEXT NOT NULL,
        start_time REAL NOT NULL, end_time REAL NOT NULL, status TEXT NOT NULL, document TEXT NOT NULL
    );
    CREATE INDEX assessments_by_time ON assessments (structure, end_time);
    CREATE TABLE alerts (
        number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, structure TEXT NOT NULL,
        time REAL NOT NULL, document TEXT NOT NULL
    );
    CREATE TABLE checkpoints (structure TEXT NOT NULL, part TEXT NOT NULL, document TEXT NOT NULL,
        PRIMARY KEY (structure, part));
    CREATE TABLE outbox (
        number INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, payload TEXT NOT NULL, retain INTEGER NOT NULL
    );
    CREATE TABLE retained (topic TEXT PRIMARY KEY, payload TEXT NOT NULL)
    """,
)


class History:
    def __init__(self, data_dir: Path) -> None:
        self._database = Database(data_dir / "history.db", MIGRATIONS)
        self.outbox = Outbox(self._database)

    def record(self, outcome: Outcome, messages: Iterable[Message]) -> None:
        """In one transaction: after a crash, a window has either been dealt with in full or is assessed again."""
        name, found = outcome.structure, outcome.assessment
        with self._database.transaction() as sql:
            sql.execute(
                "INSERT INTO assessments (structure, start_time, end_time, status, document) VALUES (?,?,?,?,?)",
                (name, found.start, found.end, found.status, json.dumps(outcome.document)),
            )
            sql.executemany(
                "INSERT OR IGNORE INTO alerts (id, structure, time, document) VALUES (?,?,?,?)",
                [(alert.id, name, alert.time, json.dumps(alert.to_json())) for alert in outcome.alerts],
            )
            sql.executemany(
                "INSERT OR REPLACE INTO checkpoints VALUES (?,?,?)",
                [(name, part, document) for part, document in outcome.checkpoint.items()],
            )
            self.outbox.add(sql, messages)

    def checkpoint(self, structure: str) -> Checkpoint:
        return dict(self._database.query("SELECT part, document FROM checkpoints WHERE structure = ?", structure))

    def forget(self, structure: str, part: str) -> None:
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM checkpoints WHERE structure = ? AND part = ?", (structure, part))

    def close(self) -> None:
        self._database.close()
