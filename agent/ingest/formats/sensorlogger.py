"""The format `sensorlogger`: the phone app's batches, which mix the records of all its sensors."""

from collections import defaultdict

import numpy as np

from agent.config import SensorConfig
from agent.ingest.formats.documents import axes, moment, parse_object, samples
from agent.ingest.reading import BadMessage, Reading


def decode(payload: bytes, sensor: SensorConfig) -> list[Reading]:
    records = parse_object(payload).get("payload")
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise BadMessage('expected a list of records in "payload"')
    wanted: dict[str, dict[str, str]] = defaultdict(dict)
    for channel, field in axes(sensor).items():
        name, _, axis = field.rpartition(".")
        wanted[name or "accelerometer"][channel] = axis
    readings = []
    for name, keys in wanted.items():
        if not (own := [record for record in records if record.get("name") == name]):
            continue
        for record in own:
            if not isinstance(record.get("values"), dict) or not record["values"].keys() >= set(keys.values()):
                raise BadMessage(f'expected {list(keys.values())} in the "values" of each record of {name!r}')
        values = samples({channel: [record["values"][axis] for record in own] for channel, axis in keys.items()})
        times = np.array([moment(record.get("time"), "time", "ns") for record in own])
        readings.append(Reading(tuple(keys), values, times=times))
    if records and not readings:
        names = sorted({str(record.get("name"))[:40] for record in records})
        raise BadMessage(f"it has no record of {list(wanted)}, only {names!r:.200}; switch that sensor on in the app")
    return readings
