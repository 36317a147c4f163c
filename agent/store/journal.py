"""Every block of samples, in the order it came. It is also the queue between ingest and analysis."""

import json
from collections.abc import Sequence
from contextlib import closing
from functools import lru_cache
from pathlib import Path

import numpy as np

from agent.blocks import Block
from agent.store.database import Database

MIGRATIONS = (
    """
    CREATE TABLE blocks (
        position INTEGER PRIMARY KEY AUTOINCREMENT,
        structure TEXT NOT NULL,
        channels TEXT NOT NULL,
        step REAL NOT NULL,
        times BLOB NOT NULL,
        samples BLOB NOT NULL
    );
    CREATE INDEX blocks_by_structure ON blocks (structure, position)
    """,
)
READ_BYTES = 1 << 20
_FLOAT = "<f8"


class Journal:
    def __init__(self, data_dir: Path) -> None:
        self._database = Database(data_dir / "journal.db", MIGRATIONS)

    def append(self, blocks: Sequence[tuple[str, Block]]) -> None:
        """All or none, and on the disk when this returns. Each block comes with its structure's name."""
        rows = [
            (name, json.dumps(b.channels), b.step, b.times.astype(_FLOAT).tobytes(), b.values.astype(_FLOAT).tobytes())
            for name, b in blocks
        ]
        with self._database.transaction() as sql:
            sql.executemany("INSERT INTO blocks (structure, channels, step, times, samples) VALUES (?,?,?,?,?)", rows)

    def read(self, structure: str, after: int) -> list[tuple[int, Block]]:
        """The structure's next blocks with their positions, about READ_BYTES of them; none at the end."""
        query = "SELECT position, channels, step, times, samples FROM blocks WHERE structure = ? AND position > ?"
        rows, size = [], 0
        with (
            self._database.transaction() as sql,
            closing(sql.execute(f"{query} ORDER BY position LIMIT 1000", (structure, after))) as cursor,
        ):
            for row in cursor:
                rows.append(row)
                if (size := size + len(row[-1])) >= READ_BYTES:
                    break
        return [(position, _block(*columns)) for position, *columns in rows]

    def last_position(self, structure: str) -> int:
        return self._database.query("SELECT max(position) FROM blocks WHERE structure = ?", structure)[0][0] or 0

    def close(self) -> None:
        self._database.close()


def _block(names: str, step: float, times: bytes, samples: bytes) -> Block:
    channels = _channels(names)
    values = np.frombuffer(samples, _FLOAT).reshape(len(channels), -1)
    return Block(channels, np.frombuffer(times, _FLOAT), values, step)


@lru_cache(1024)
def _channels(names: str) -> tuple[str, ...]:
    return tuple(json.loads(names))
