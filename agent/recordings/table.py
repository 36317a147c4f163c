"""A sheet with its clock found: channels of numbers, and a time for each row where the file has one."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from agent.errors import InputError
from agent.recordings.clock import DATED_FROM, Clock, find_clock, floats, usual_step
from agent.recordings.formats import open_sheets
from agent.recordings.sheet import Column, ReadOptions, Sheet, Warn
from mantra_core.arrays import Array

MAX_VALUES = 100_000_000  # held in memory at once
_NO_CLOCK = "pass --time none to go by the rate alone"


@dataclass(frozen=True, eq=False)
class Block:
    times: Array  # (rows,), seconds; row numbers from 0 where the table has no clock
    values: Array  # (channels, rows), as written; NaN in gaps
    done: float  # the share of the table read so far


@dataclass(frozen=True, eq=False)
class Table:
    sheet: Sheet
    channels: dict[int, Column]  # by place in the sheet
    clock: Clock | None
    first: float = 0.0  # time of the first row
    step: float = np.nan  # usual time between the first rows
    coarse: bool = False  # stamped to the second, with many rows in each

    @property
    def name(self) -> str:
        return self.sheet.name

    @property
    def dated(self) -> bool:
        return self.first >= DATED_FROM

    @property
    def named(self) -> bool:
        return any(column.name for column in self.channels.values())

    def blocks(self, wanted: Sequence[int], warn: Warn) -> Iterator[Block]:
        """The rows in the order of the file. No block is empty."""
        if self.clock is None:
            return self._counted(wanted, warn)
        blocks = self._timed(self.clock, wanted, warn)
        return _spread(blocks, self.name, warn) if self.coarse else blocks

    def _counted(self, wanted: Sequence[int], warn: Warn) -> Iterator[Block]:
        rows, filled, last = 0, 0, -1
        for arrays, done in self.sheet.read(wanted):
            values = np.array([floats(array) for array in arrays])
            places = rows + np.flatnonzero(np.isfinite(values).any(axis=0))
            if len(places):  # so that empty rows at the end do not delay the next part
                filled, last = filled + len(places), places[-1]
                yield Block(np.arange(rows, last + 1.0), values[:, : last + 1 - rows], done)
            rows += values.shape[1]
        if filled <= last:
            warn(f"empty_rows: {self.name}: {last + 1 - filled} rows with no value are taken as missing samples")

    def _timed(self, clock: Clock, wanted: Sequence[int], warn: Warn) -> Iterator[Block]:
        timeless, days, before = 0, 0.0, np.nan
        for arrays, done in self.sheet.read([*clock.columns, *wanted]):
            times = clock.seconds(self.sheet, arrays)
            values = np.array([floats(array) for array in arrays[len(clock.columns) :]])
            known = np.isfinite(times)
            if not known.all():
                timeless += int(np.isfinite(values[:, ~known]).any(axis=0).sum())
                times, values = times[known], values[:, known]
            if not len(times):
                continue
            if self.sheet.columns[clock.columns[0]].kind == "clock":
                midnights = days + np.cumsum(np.diff(times, prepend=before) < -43200)
                times, days, before = times + 86400 * midnights, midnights[-1], times[-1]
            yield Block(times, values, done)
        if timeless:
            warn(f"no_time: {self.name}: {timeless} rows have no time and are left out")


def open_tables(paths: Iterable[Path], options: ReadOptions, rates: Sequence[float], warn: Warn) -> list[Table]:
    """The tables in these files, from a look at their first rows. `rates` settle the unit of a bare time column."""
    seen, tables = set(), []
    for path in map(Path, paths):
        if path.resolve() in seen:
            raise InputError(f"{path} is named twice")
        seen.add(path.resolve())
        tables += [_table(sheet, options, rates) for sheet in open_sheets(path, options, warn)]
    if not tables:
        raise InputError("name at least one recording")
    return tables


def _table(sheet: Sheet, options: ReadOptions, rates: Sequence[float]) -> Table:
    usable = [i for i, column in enumerate(sheet.columns) if column.kind != "text"]
    head = _head(sheet, usable)
    clock, spent = find_clock(sheet, head, options, rates)
    channels = {i: sheet.columns[i] for i in usable if i not in spent}
    if not channels:
        raise InputError(f"{sheet.name} has no column of measured numbers")
    if any(column.name for column in channels.values()):
        channels = {i: replace(column, name=column.name or f"column{i + 1}") for i, column in channels.items()}
    if clock is None:
        return Table(sheet, channels, None)
    times = clock.seconds(sheet, [head[i] for i in clock.columns])
    known = times[np.isfinite(times)]
    if len(known) < 0.5 * (np.flatnonzero(np.isfinite(times)).max(initial=0) + 1):
        raise InputError(f"{sheet.name}: most rows have no time; {_NO_CLOCK}")
    if not (np.abs(known) < 2e11).all():
        raise InputError(f"{sheet.name}: the time {np.abs(known).max():g} s lies beyond the calendar; check its unit")
    coarse = len(known) > 10 and (np.diff(known) == 0).mean() > 0.2
    if coarse and ((known % 1).any() or len(np.unique(known)) > 0.2 * len(known)):
        raise InputError(
            f"{sheet.name}: many rows share one time. If each sensor has its own rows, give each a column instead; "
            f"if the times were rounded, {_NO_CLOCK}"
        )
    return Table(sheet, channels, clock, float(known[0]), usual_step(known), bool(coarse))


def _head(sheet: Sheet, usable: list[int]) -> dict[int, pa.Array]:
    if usable:
        with closing(sheet.read(usable)) as batches:  # type: ignore[type-var]
            for arrays, _ in batches:
                if len(arrays[0]):
                    return dict(zip(usable, arrays, strict=True))
    raise InputError(f"{sheet.name} holds no rows of numbers")


def _spread(blocks: Iterator[Block], where: str, warn: Warn) -> Iterator[Block]:
    """Even times for rows stamped to the second or minute: a line through the rows at which the stamp changes."""
    held, count = [], 0
    for block in blocks:
        held.append(block)
        if (count := count + block.values.size) > MAX_VALUES:
            raise InputError(f"{where} is too long for times that repeat; split it, or {_NO_CLOCK}")
    stamps, values = np.concatenate([b.times for b in held]), np.hstack([b.values for b in held])
    steps = np.diff(stamps)
    tick = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
    edges = [0, *np.flatnonzero((steps < 0) | (steps > 1.5 * tick)) + 1, len(stamps)]
    for start, end in pairwise(edges):
        run = stamps[start:end]
        changes = np.flatnonzero(np.diff(run)) + 1
        if len(changes) < 2:
            raise InputError(f"{where}: the times change too seldom to show the rate; {_NO_CLOCK}")
        slope, offset = np.polyfit(changes, run[changes] - run[0], 1)
        if np.abs(offset + slope * changes - (run[changes] - run[0])).max() > 0.25 * tick:
            raise InputError(f"{where}: the times repeat, and unevenly, so rows seem to be missing; {_NO_CLOCK}")
        yield Block(run[0] + offset + slope * np.arange(len(run)), values[:, start:end], end / len(stamps))
    warn(f"coarse_time: {where} is stamped every {tick:g} s; the rows between are taken as evenly spaced")
