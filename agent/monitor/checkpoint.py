"""Writing and reading the parts of a pipeline's checkpoint."""

import json
import logging
from collections.abc import Callable
from typing import Any, TypeVar

from agent.monitor.outcome import Checkpoint

log = logging.getLogger(__name__)

SCHEMA = 1
T = TypeVar("T")


def save(parts: dict[str, Any]) -> Checkpoint:
    return {part: json.dumps({"schema": SCHEMA, "state": state}) for part, state in parts.items()}


def restore(checkpoint: Checkpoint, part: str, read: Callable[[Any], T], structure: str) -> T | None:
    """None if the part is absent or damaged: the monitor says so and starts that part afresh, and does not stop."""
    if part not in checkpoint:
        return None
    try:
        saved = json.loads(checkpoint[part])
        if saved["schema"] != SCHEMA:
            raise ValueError(f"it has format {saved['schema']!r}, not {SCHEMA}")
        return None if saved["state"] is None else read(saved["state"])
    except (ValueError, TypeError, KeyError) as error:
        log.warning("%s: cannot read the saved %s (%s); starting that afresh", structure, part, error)
        return None
