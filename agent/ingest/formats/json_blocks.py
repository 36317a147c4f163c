"""The format `json`: {"t": 1767225600.0, "rate": 100, "north": [...], "east": [...]}."""

import json
import math
from typing import Any

import numpy as np

from agent.config import SensorConfig
from agent.ingest.reading import BadMessage, Reading

_SAMPLE_TYPES = {float, int, type(None)}


def decode(payload: bytes, sensor: SensorConfig) -> list[Reading]:
    try:
        message = json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise BadMessage(f"it is not JSON ({error}); it begins {payload[:40]!r}") from None
    if not isinstance(message, dict):
        raise BadMessage(f"expected a JSON object; it begins {payload[:40]!r}")
    channels = tuple(channel for channel in sensor.channels if channel in message)
    if not channels:
        raise BadMessage(f"it has none of the channels {list(sensor.channels)}; its keys are {list(message)!r:.200}")
    if "t" not in message:
        raise BadMessage('it has no "t", the time of its first sample in seconds since 1970')
    rows = [_samples(message[channel], channel) for channel in channels]
    if len(set(map(len, rows))) > 1:
        raise BadMessage(f"its channels differ in length: {dict(zip(channels, map(len, rows), strict=True))}")
    try:
        values = np.array(rows, float)
    except OverflowError:
        raise BadMessage("it holds a number too large to be a sample") from None
    rate = None if message.get("rate") is None else _number(message, "rate")
    return [Reading(channels, values, _number(message, "t"), rate)] if values.size else []


def _samples(value: Any, channel: str) -> list[Any]:
    samples = value if isinstance(value, list) else [value]
    if not _SAMPLE_TYPES.issuperset(map(type, samples)):  # NumPy would take "1.5" and true as numbers
        stranger = next(sample for sample in samples if type(sample) not in _SAMPLE_TYPES)
        raise BadMessage(f"expected numbers or null in {channel!r}, not {_shown(stranger)}")
    return samples


def _number(message: dict[str, Any], key: str) -> float:
    value = message[key]
    if type(value) not in (float, int) or abs(value) > 1e300 or math.isnan(value):
        raise BadMessage(f'expected a number in "{key}", not {_shown(value)}')
    return float(value)


def _shown(value: Any) -> str:
    return "a list" if isinstance(value, list) else "an object" if isinstance(value, dict) else f"{value!r:.40}"
