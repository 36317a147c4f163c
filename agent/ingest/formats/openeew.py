"""The format `openeew`: x, y and z in gal, stamped at about the last sample."""

from typing import Any

from agent.config import SensorConfig
from agent.ingest.formats.documents import axes, moment, number, parse_object, samples
from agent.ingest.reading import BadMessage, Reading


def decode(payload: bytes, sensor: SensorConfig) -> list[Reading]:
    message = parse_object(payload)
    if isinstance(message.get("d"), dict):
        message = message | message["d"]
    traces = message.get("traces", message)
    traces = traces if isinstance(traces, list) else [traces]
    if not all(isinstance(trace, dict) for trace in traces):
        raise BadMessage('expected an object, or a list of them, in "traces"')
    if len(traces) > 1 and not all("device_t" in trace for trace in traces):  # one stamp for them all
        return _reading(message | traces[0] | _joined(traces, sensor), sensor)
    shared = {key: message[key] for key in ("sr", "device_t") if key in message}
    return [reading for trace in traces for reading in _reading(shared | trace, sensor)]


def _joined(traces: list[dict[str, Any]], sensor: SensorConfig) -> dict[str, list[Any]]:
    keys = [axis for axis in axes(sensor).values() if all(isinstance(trace.get(axis), list) for trace in traces)]
    if any(axis in trace and axis not in keys for trace in traces for axis in axes(sensor).values()):
        raise BadMessage("its traces do not all hold the same axes")
    return {axis: [sample for trace in traces for sample in trace[axis]] for axis in keys}


def _reading(trace: dict[str, Any], sensor: SensorConfig) -> list[Reading]:
    found = {channel: trace[axis] for channel, axis in axes(sensor).items() if axis in trace}
    if not found:
        raise BadMessage(f"it has none of the axes {list(axes(sensor).values())}; its keys are {list(trace)!r:.200}")
    values = samples(found)
    stamp = None if trace.get("device_t") is None else moment(trace["device_t"], "device_t")
    rate = None if trace.get("sr") is None else number(trace["sr"], "sr")
    return [Reading(tuple(found), values, stamp, rate, stamps_last=True, unit="gal")] if values.size else []
