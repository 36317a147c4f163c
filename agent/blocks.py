"""The unit in which samples travel from ingest, through the journal, to the monitor."""

from collections.abc import Container
from dataclasses import dataclass, replace

import pyarrow as pa

from mantra_core.arrays import Array


@dataclass(frozen=True, eq=False, slots=True)
class Block:
    """At least one sample of some channels of one structure, in SI units or degC. NaN marks a missing sample."""

    channels: tuple[str, ...]
    times: Array  # (samples,), rising, in seconds since 1970
    values: Array  # (channels, samples)
    step: float  # seconds from one sample to the next; 0 where that is not known

    @property
    def start(self) -> float:
        return float(self.times[0])

    @property
    def end(self) -> float:
        """When the sample after the last one is due."""
        return float(self.times[-1]) + self.step

    def only(self, channels: Container[str]) -> "Block | None":
        rows = [row for row, channel in enumerate(self.channels) if channel in channels]
        if len(rows) == len(self.channels):
            return self
        return replace(self, channels=tuple(self.channels[r] for r in rows), values=self.values[rows]) if rows else None

    def between(self, start: float, end: float) -> "Block | None":
        """The samples from `start` up to, but not at, `end`."""
        first, last = self.times.searchsorted((start, end))
        if last - first == len(self.times):
            return self
        return replace(self, times=self.times[first:last], values=self.values[:, first:last]) if last > first else None

    def to_arrow(self) -> pa.Table:
        """`time`, then a column for each channel."""
        return pa.table([self.times, *self.values], names=["time", *self.channels])
