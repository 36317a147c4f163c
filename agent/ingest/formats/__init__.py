"""The wire formats: one module each, with a function from a payload to its readings."""

from collections.abc import Callable

from agent.config import SensorConfig
from agent.ingest.formats import json_blocks
from agent.ingest.reading import Reading

# A decoder raises BadMessage, and nothing else, for a payload that it cannot read.
DECODERS: dict[str, Callable[[bytes, SensorConfig], list[Reading]]] = {
    "json": json_blocks.decode,
}
