"""[[structures.sensors]]: one topic, and the channels in its messages."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from agent.config.values import Name, Positive, Section, check_unique, near_miss
from agent.units import to_si
from mantra_core.arrays import Array
from mantra_core.window import MAX_CHANNELS

MAX_RATE = 20_000.0  # Hz
_CELSIUS = {
    "degC": (1.0, 0.0),
    "°C": (1.0, 0.0),
    "K": (1.0, -273.15),
    "degF": (5 / 9, -160 / 9),
    "°F": (5 / 9, -160 / 9),
}


class SensorConfig(Section):
    topic: Annotated[str, Field(min_length=1, max_length=1024)]
    format: Literal["json"] = "json"
    channels: Annotated[tuple[Name, ...], Field(min_length=1, max_length=MAX_CHANNELS)]
    quantity: Literal["acceleration", "velocity", "displacement", "temperature"] = "acceleration"
    unit: str | None = None  # None: the SI unit, or degC
    rate: Annotated[Positive, Field(le=MAX_RATE)] | None = None

    @field_validator("topic")
    @classmethod
    def _check_topic(cls, topic: str) -> str:
        if not topic.isprintable() or set(topic) & set("+#"):
            raise ValueError(f"expected one MQTT topic of printable text, with no wildcard, not {topic!r}")
        return topic

    @field_validator("channels")
    @classmethod
    def _check_channels(cls, channels: tuple[str, ...]) -> tuple[str, ...]:
        check_unique(channels, "channel")
        for reserved in {"t", "time", "rate"}.intersection(channels):
            raise ValueError(f"a channel cannot be called {reserved!r}: messages and stored samples use that name")
        return channels

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str, info: ValidationInfo) -> str:
        if "quantity" in info.data:
            _conversion(unit, info.data["quantity"])
        return unit

    @property
    def measures_motion(self) -> bool:
        return self.quantity != "temperature"

    def to_si(self, values: Array) -> Array:
        """From this sensor's unit to m, m/s, m/s2 or degC."""
        factor, offset = _conversion(self.unit, self.quantity)
        return values * factor + offset

    def from_si(self, values: Array) -> Array:
        factor, offset = _conversion(self.unit, self.quantity)
        return (values - offset) / factor


def _conversion(unit: str | None, quantity: str) -> tuple[float, float]:
    if unit is None:
        return 1.0, 0.0
    if quantity != "temperature":
        return to_si(unit, quantity), 0.0
    if unit not in _CELSIUS:
        raise ValueError(f"expected degC, degF or K for a temperature, not {unit!r}{near_miss(unit, _CELSIUS)}")
    return _CELSIUS[unit]
