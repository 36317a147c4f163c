"""The format `json`: {"t": 1767225600.0, "rate": 100, "north": [...], "east": [...]}, or any layout by paths."""

from typing import Any

import numpy as np

from agent.config import SensorConfig
from agent.ingest.formats.documents import moment, number, parse, samples
from agent.ingest.reading import BadMessage, Reading

_ABSENT = object()


def decode(payload: bytes, sensor: SensorConfig) -> list[Reading]:
    message, paths = parse(payload), sensor.fields or sensor.channels
    if type(message) in (float, int) and len(paths) == 1:  # as many thermometers send
        message = {paths[0]: message}
    found = {
        channel: value
        for channel, path in zip(sensor.channels, paths, strict=True)
        if (value := _follow(message, path)) is not _ABSENT
    }
    if not found:
        if not isinstance(message, dict):
            raise BadMessage(
                f"expected a JSON object, or a list of them, with the channels; it begins {payload[:40]!r}"
            )
        raise BadMessage(f"it has none of the channels {list(paths)}; its keys are {list(message)!r:.200}")
    values = samples(found)
    if not values.size:
        return []
    stated = _follow(message, sensor.rate_field)
    if isinstance(stated, list) and stated:
        stated = stated[0]
    rate = None if stated is _ABSENT or stated is None else number(stated, sensor.rate_field)
    key = sensor.time_field or "t"
    time = _ABSENT if sensor.clock == "gateway" else _follow(message, key)
    if time is _ABSENT:
        if sensor.time_field and sensor.clock == "sensor":
            raise BadMessage(f'it has no "{key}", which time_field names')
        return [Reading(tuple(found), values, rate=rate)]
    if not isinstance(time, list):
        stamp = moment(time, key, sensor.time_unit)
        return [Reading(tuple(found), values, stamp, rate, stamps_last=sensor.stamp == "last")]
    if len(time) != values.shape[1]:
        raise BadMessage(f'it has {len(time)} times in "{key}" for {values.shape[1]} samples')
    times = np.array([moment(each, key, sensor.time_unit) for each in time])
    return [Reading(tuple(found), values, rate=rate, times=times)]


def _follow(node: Any, path: str) -> Any:
    """Steps are split at dots. In a list, a number picks one item; `*` or a key goes through them all."""
    if isinstance(node, dict):
        if path in node:  # a key may itself hold a dot
            return node[path]
        step, _, rest = path.partition(".")
        return _follow(node[step], rest) if rest and step in node else _ABSENT
    if not isinstance(node, list):
        return _ABSENT
    step, _, rest = path.partition(".")
    if step.isdecimal():
        if int(step) >= len(node):
            return _ABSENT
        return _follow(node[int(step)], rest) if rest else node[int(step)]
    if path == "*":
        return node
    items = [_follow(item, rest if step == "*" else path) for item in node]
    if all(item is _ABSENT for item in items):
        return _ABSENT
    return [None if item is _ABSENT else item for item in items]
