"""The format `cpsens`, of CP-SENS and HBK: one channel a topic, described by a JSON message on the topic beside it."""

import struct

from agent.config import SensorConfig
from agent.config.sensors import MAX_RATE
from agent.ingest.formats.documents import number, parse_object, shown
from agent.ingest.formats.raw import unpack
from agent.ingest.reading import BadMessage, Reading

_HEADER = struct.Struct("<HHQQ")  # its own length, version, seconds, nanoseconds; then perhaps the counter
_COUNTER = struct.Struct("<Q")
_DTYPES = {"float": "float32", "double": "float64"}


def decode(payload: bytes, sensor: SensorConfig) -> list[Reading]:
    """`sensor` has one channel, and has been `described`."""
    length, _, seconds, nanoseconds = _HEADER.unpack_from(payload.ljust(_HEADER.size))
    if not _HEADER.size <= length <= len(payload):
        raise BadMessage(f"expected a header of 20 bytes or more, and then samples; it begins {payload[:28].hex(' ')}")
    dtype = sensor.dtype or "float32"
    if (len(payload) - length) % (4 if dtype == "float32" else 8):
        raise BadMessage(f"the {len(payload) - length} bytes after its header are no whole number of {dtype} samples")
    counter = _COUNTER.unpack_from(payload, _HEADER.size)[0] if length >= _HEADER.size + _COUNTER.size else None
    values, stamp = unpack(payload[length:], dtype)[None], seconds + nanoseconds / 1e9
    return [Reading(sensor.channels, values, stamp or None, sensor.rate, counter=counter)] if values.size else []


def described(metadata: bytes, sensor: SensorConfig) -> SensorConfig:
    """The sensor with the type and rate that its metadata give, and with their unit unless it has its own."""
    document = parse_object(metadata)
    try:
        kind, unit = document["Data"]["Type"], document["Data"].get("Unit")
        # A later step, such as a decimation, may give the rate anew.
        rates = [step["Sampling"] for step in document["Analysis chain"] if "Sampling" in step]
        rate = number(rates[-1], "Sampling")
    except (LookupError, TypeError):
        raise BadMessage('expected metadata with Data.Type and a Sampling in its "Analysis chain"') from None
    if not isinstance(kind, str) or kind not in _DTYPES:
        raise BadMessage(f"expected float or double as Data.Type, not {shown(kind)}")
    if not 0 < rate <= MAX_RATE:
        raise BadMessage(f"expected a Sampling of up to {MAX_RATE:g} Hz, not {rate:g}")
    stated = unit[:40] if isinstance(unit, str) and unit else None
    return sensor.model_copy(update={"dtype": _DTYPES[kind], "rate": rate, "unit": sensor.unit or stated})


def swap_level(topic: str, old: str, new: str) -> str | None:
    """The topic with its last level called `old` renamed, as from data to metadata; None if it has none."""
    before, found, after = f"/{topic}/".rpartition(f"/{old}/")
    return f"{before}/{new}/{after}"[1:-1] if found else None
