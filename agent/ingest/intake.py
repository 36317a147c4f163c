"""From one message to blocks: decode it, give each sample its time, and convert to SI."""

import logging
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from agent.blocks import Block
from agent.config import SensorConfig, StructureConfig
from agent.config.sensors import MAX_RATE
from agent.ingest.formats import DECODERS
from agent.ingest.reading import BadMessage, Reading
from agent.logs import Throttle

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 4 << 20
LAST_TIME = 7_258_118_400  # the year 2200; a stamp in milliseconds lies far beyond it
LARGEST_SAMPLE = 1e15  # beyond it a number is a logger's mark for "no value"


class Intake:
    """Routes each message to the sensors on its topic. A bad one is counted and logged, and never raises."""

    def __init__(self, structures: Iterable[StructureConfig]) -> None:
        self.refusals = Throttle(log)
        self._sensors: dict[str, list[tuple[str, SensorConfig]]] = defaultdict(list)
        for structure in structures:
            # Temperature first, so that it is in hand when the same message's motion completes a window.
            for sensor in sorted(structure.sensors, key=lambda sensor: sensor.measures_motion):
                self._sensors[sensor.topic].append((structure.name, sensor))

    @property
    def topics(self) -> list[str]:
        return list(self._sensors)

    def take(self, topic: str, payload: bytes) -> list[tuple[str, Block]]:
        """The message's blocks, each with the name of its structure."""
        blocks, faults = [], []
        # A broker goes on sending the topics of an earlier configuration; they have no sensor.
        for structure, sensor in self._sensors.get(topic, ()):
            try:
                blocks += [(structure, block) for block in to_blocks(payload, sensor)]
            except BadMessage as error:
                faults.append(str(error))
            except Exception as error:  # a decoder's own fault must not stop the other sensors
                faults.append(f"the decoder failed with {error!r:.200}")
        if faults:
            self.refusals.warn(f"bad message on {topic!r}", "; ".join(dict.fromkeys(faults)))
        return blocks


def to_blocks(payload: bytes, sensor: SensorConfig) -> list[Block]:
    """Raises BadMessage."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise BadMessage(f"its {len(payload):,} bytes are over the limit of {MAX_MESSAGE_BYTES:,}")
    return [_place(reading, sensor) for reading in DECODERS[sensor.format](payload, sensor)]


def _place(reading: Reading, sensor: SensorConfig) -> Block:
    count = reading.values.shape[1]
    rate = sensor.rate if reading.rate is None else reading.rate
    if rate is None and count > 1:
        raise BadMessage("it holds several samples but no rate, and the sensor has no `rate` in the configuration")
    if rate is not None and not 1e-6 <= rate <= MAX_RATE:
        raise BadMessage(f"expected a rate from 1e-6 to {MAX_RATE:g} Hz, not {rate:g}")
    step = 1 / rate if rate else 0.0
    if not 0 <= reading.start <= LAST_TIME - count * step:
        raise BadMessage(f"its time, {reading.start:g}, is not in seconds between 1970 and 2200; is it milliseconds?")
    values = sensor.to_si(np.where(np.abs(reading.values) < LARGEST_SAMPLE, reading.values, np.nan))
    return Block(reading.channels, reading.start + step * np.arange(count), values, step)
