"""What a decoder gives back."""

from dataclasses import dataclass

from mantra_core.arrays import Array


class BadMessage(ValueError):
    """A payload that cannot be used. The text says why, for the installer."""


@dataclass(frozen=True, eq=False, slots=True)
class Reading:
    """Evenly spaced samples as the sensor sent them: in its unit, and by its clock."""

    channels: tuple[str, ...]
    values: Array  # (channels, samples)
    start: float  # the first sample's time, in seconds since 1970
    rate: float | None  # Hz, if the message says
