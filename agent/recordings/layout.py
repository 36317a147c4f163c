"""How a text table is laid out, told from its first lines: separator, titles, headings, units, decimal mark."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from agent.errors import InputError
from agent.recordings.cells import decimal_mark, kind_of, number
from agent.recordings.sheet import Column, Kind, ReadOptions, Warn, check_width, column, distinct, is_unit

SPACES = " "
COMMENT_MARKS = ("# ", "#\t", "%", "//")
_SAMPLE_ROWS = 60
_RUN = 5  # rows of samples in a row, to show that the titles are over
_INTEGER = re.compile(r"[+-]?\d+")

Row = list[str]


@dataclass(frozen=True)
class Layout:
    delimiter: str  # SPACES: any run of them
    decimal: str
    first_line: int  # of samples, counted from 0
    columns: tuple[Column, ...]
    least_cells: int  # fewer than the columns where a logger leaves off empty cells at the end
    blank: frozenset[int]  # columns with nothing in them so far, which may turn out to hold remarks
    titles: frozenset[str]  # the lines above the samples, which come again where files were joined


def split(line: str, delimiter: str) -> Row:
    if delimiter == SPACES and '"' not in line:
        return line.split()
    if '"' in line:
        line = line.strip().replace("\t", " ") if delimiter == SPACES else line
        try:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error:
            return [line]
    return [cell.strip() for cell in line.split(delimiter)]


def find_layout(lines: list[str], options: ReadOptions, where: str, warn: Warn) -> Layout:
    filled = [n for n, line in enumerate(lines) if line.strip(' \t\n,;|"') and not re.match(r'"?sep=', line)]
    # The end of the head lies past the titles.
    sampled = [lines[n] for n in filled if re.search(r"\d", lines[n])][-_SAMPLE_ROWS:]
    delimiter = _delimiter(sampled, [lines[n] for n in filled], options, where)
    body = [row for line in sampled if "number" in map(kind_of, row := split(line, delimiter))]
    if not body:
        raise InputError(f"{where} holds no rows of numbers" + ("" if filled else ": it is empty"))
    widths = Counter(map(len, body))
    common = [width for width, count in widths.items() if count > 0.2 * len(body)] or [max(widths)]
    width = max(common)
    body = [row for row in body if len(row) in common]
    kinds = [_most_common_kind([row[i] for row in body if i < len(row)]) for i in range(width)]
    rows = [split(lines[n], delimiter) for n in filled]
    start = _first_sample(rows, kinds, min(common), where)
    if options.decimal:
        decimal = "," if options.decimal == "comma" else "."
    else:
        spread = rows[start :: max(1, (len(rows) - start) // _SAMPLE_ROWS)]
        decimal = decimal_mark((c for row in spread for c in row if kind_of(c) == "number"), delimiter, where)
    start += _numeric_titles(rows[start:], kinds, decimal)
    least = min(common)
    above = [_heading_cells(lines[n], delimiter, kinds) for n in filled[:start]]
    columns, used = _columns(above, kinds, delimiter, where)
    if delimiter == SPACES:
        least = width
    if any(kind_of(cell) == "number" for row in above[used:] for cell in row) or (above and not used):
        warn(f"title_rows: {where}: the samples start on line {filled[start] + 1}; the lines above are taken as titles")
    titles = frozenset(lines[n].strip() for n in filled[:start] if any(map(str.isalpha, lines[n])))
    blank = frozenset(i for i, kind in enumerate(kinds) if kind is None)
    return Layout(delimiter, decimal, filled[start], columns, min(least, len(columns)), blank, titles)


def _delimiter(sampled: list[str], lines: list[str], options: ReadOptions, where: str) -> str:
    """The separator that leaves the most digits in cells that make sense."""
    few = sampled[-12:]

    def digits(delimiter: str) -> int:
        rows = [split(line, delimiter) for line in few]
        check_width(max(map(len, rows), default=0), where)
        return sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if kind_of(cell) != "text")

    present = [mark for mark in ";\t|," if 2 * sum(mark in line for line in few) >= max(len(few), 1)]
    best = max([*present, SPACES], key=digits)
    if best == SPACES and not any(len(line.split()) > 1 for line in few):
        best = next((mark for mark in ";," if mark in "".join(lines[:1]) and "," not in "".join(few)), ";")
    if best != "," or not few or not all(re.fullmatch(r"\s*[+-]?\d+,\d+([eE][+-]?\d+)?\s*", line) for line in few):
        return best
    # 12,5 is two whole numbers, or one with a decimal comma.
    if options.decimal:
        return ";" if options.decimal == "comma" else ","
    if any(re.search(r"-0,|,0\d|[eE]", line) for line in sampled):
        return ";"
    if any(len(row := split(line, ",")) == 2 and set(map(kind_of, row)) == {"text"} for line in lines):
        return ","
    raise InputError(
        f"{where}: cannot tell whether {few[-1].strip()!r} is one number or two; "
        "pass --decimal comma for one, or --decimal point for two"
    )


def _most_common_kind(cells: list[str]) -> Kind | None:
    counts = Counter(kind for cell in cells if (kind := kind_of(cell)))
    return counts.most_common(1)[0][0] if counts else None


def _first_sample(rows: list[Row], kinds: list[Kind | None], least: int, where: str) -> int:
    def is_sample(row: Row) -> bool:
        found = [(kind_of(cell), kind) for cell, kind in zip(row, kinds, strict=False) if kind not in (None, "text")]
        # Words in the first cell label a line of details. Further along they are a fault, which reading will name.
        fits = [seen == kind for seen, kind in found if seen]
        empty = "text" not in map(kind_of, row) and any(cell.strip("-") for cell in row)  # dashes rule off a heading
        return len(row) >= least and (fits[0] if fits else empty)

    run, samples = 0, []
    for position, row in enumerate(rows):
        run = run + 1 if is_sample(row) else 0
        samples += [position] if run else []
        if run == _RUN or (run and position == len(rows) - 1):
            # Many samples above the first clean run are no titles: the rows between them are faults.
            return samples[0] if len(samples) > run + _RUN else position + 1 - run
    raise InputError(f"{where} holds no table of samples in its first {len(rows)} lines")


def _numeric_titles(rows: list[Row], kinds: list[Kind | None], decimal: str) -> int:
    """How many leading rows are serial numbers, channel numbers or rates, and so unlike the samples below."""
    numeric = [i for i, kind in enumerate(kinds) if kind == "number"]
    if len(rows) < 30 or not numeric or "date" in kinds or "clock" in kinds:
        return 0
    cells = [[row[i] if i < len(row) else "" for i in numeric] for row in rows[: 10 + _SAMPLE_ROWS]]
    values = np.array([[number(cell, decimal) for cell in row] for row in cells], float)
    values[~(np.abs(values) < 1e150)] = np.nan
    whole = [any(row) and all(_INTEGER.fullmatch(cell) for cell in row if cell) for row in cells]
    low, high = np.fmin.reduce(values[10:]), np.fmax.reduce(values[10:])
    far = (np.abs(values[:10] - (low + high) / 2) > 50 * (high - low)) & (high > low)
    count = 0
    for position in range(10):
        if not np.nan_to_num(values[position]).any():
            continue  # loggers and simulations start from zero
        unlike = whole[position] and position == count and len(numeric) > 1 and not any(whole[10:])
        if (unlike and (values[position, 0] != 0 or _counts_up(values[position]))) or 2 * far[position].sum() >= len(
            numeric
        ):
            count = position + 1
    return count


def _counts_up(row: np.ndarray) -> bool:
    return bool((np.diff(row) == 1).all())


def _heading_cells(line: str, delimiter: str, kinds: list[Kind | None]) -> Row:
    line = re.sub(r"^ *(#|%|//) *", "", line)
    row = split(line, delimiter)
    if delimiter == SPACES or (len(row) == 1 and len(kinds) > 1):
        if kinds[:2] == ["date", "clock"] and len(row) == len(kinds) - 1:
            return ["date", *row]
        # Spaces also part a name from its unit, and one word of a name from the next.
        for spelled in (
            row,
            re.findall(r"\S+(?: ?[\[(][^\])]*[\])])?", line),
            re.split(r"\s{2,}|\t|, *", line.strip()),
        ):
            if len(spelled) == len(kinds) and (delimiter == SPACES or "," not in line):
                return spelled if delimiter == SPACES else row
    return row


def _columns(above: list[Row], kinds: list[Kind | None], delimiter: str, where: str) -> tuple[tuple[Column, ...], int]:
    """The columns, and how many rows down the last heading stands."""
    typed = [i for i, kind in enumerate(kinds) if kind]
    names: Row = []
    units: Row = []
    used = 0
    for position, row in enumerate(above):
        words = [cell for cell in row if cell]
        fractions = any(kind_of(cell) in ("date", "clock", "number") and not cell.isdigit() for cell in words)
        if len(row) <= typed[-1] or fractions or not any(kind_of(cell) == "text" for cell in words):
            continue
        if delimiter == SPACES and len(row) != len(kinds):
            continue
        unit_like = sum(is_unit(cell) or cell[0] + cell[-1] in ("[]", "()") for cell in words)
        if unit_like == len(words) > 1 or (names and 2 * unit_like >= len(words)):
            units = row
        elif names and any(kind_of(cell) == "number" for cell in words):
            continue
        elif (
            2 * (len(words) + (not row[0])) > len(typed)
            and not (units and names)
            and (len(set(words)) == len(words) or not names)
        ):
            names, units = row, []
        used = position + 1
    if (
        not names
        and above
        and delimiter == ","
        and 1 < len(above[-1]) < len(kinds)
        and all(kind_of(cell) == "text" for cell in above[-1])
    ):
        raise InputError(
            f"{where}: the heading has {len(above[-1])} names but the rows have {len(kinds)} cells; "
            "where numbers have decimal commas, separate the cells with semicolons"
        )
    width = max(typed[-1], *(i for i, name in enumerate(names) if name), 0) + 1
    names, units, kinds = names + [""] * width, units + [""] * width, kinds + [None] * width
    return distinct((column(names[i], units[i], kinds[i] or "number") for i in range(width)), where), used
