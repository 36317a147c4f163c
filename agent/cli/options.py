"""Options that several commands share. Importing this must stay cheap."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.errors import InputError

if TYPE_CHECKING:
    from agent.config import StructureConfig
    from agent.recordings import ReadOptions
    from mantra_core.reliability import Limit

Decimal = StrEnum("Decimal", ["point", "comma"])
Dates = StrEnum("Dates", ["day-first", "month-first"])
TimeUnit = StrEnum("TimeUnit", ["s", "ms", "us", "ns", "min", "h", "d"])
Sides = StrEnum("Sides", ["both", "upper"])
Start = StrEnum("Start", ["stationary", "rest"])


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"expected a number above zero, not {value:g}")
    return value


Files = Annotated[
    list[Path],
    typer.Argument(help="CSV or other text, Parquet, .npy, miniSEED or TDMS; may be packed."),
]
ConfigOption = Annotated[Path, typer.Option(metavar="FILE", help="The configuration.")]
StructureOption = Annotated[str | None, typer.Option(metavar="NAME", help="Only this structure of the configuration.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
PlotOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result to a .png, .svg or .pdf file.")]

EncodingOption = Annotated[str | None, typer.Option(metavar="NAME", help="Encoding of a text file, such as cp1250.")]
DecimalOption = Annotated[Decimal | None, typer.Option(help="Decimal mark, where the file leaves doubt.")]
DatesOption = Annotated[Dates | None, typer.Option(help="How to read a date such as 03/04/2026.")]
TimeOption = Annotated[str | None, typer.Option(metavar="COLUMN", help="The time column, or 'none' to go by the rate.")]
TimeUnitOption = Annotated[TimeUnit | None, typer.Option(help="Unit of a time column that states none.")]
ScaleOption = Annotated[
    float | None,
    typer.Option(callback=positive, metavar="FACTOR", help="Units of motion per count or volt in the file."),
]

ChannelOption = Annotated[str | None, typer.Option(metavar="NAME", help="The channel that the limit is on.")]
MinusOption = Annotated[str | None, typer.Option(metavar="NAME", help="Subtract this channel, for a storey drift.")]
ThresholdOption = Annotated[
    float | None, typer.Option(callback=positive, metavar="METRES", help="The displacement that counts as failure.")
]
HorizonOption = Annotated[
    str, typer.Option(metavar="SECONDS", help="How far ahead P_f(t) runs: seconds, or a duration such as 10min or 50y.")
]
SidesOption = Annotated[Sides, typer.Option(help="Whether the negative side counts too.")]
StartOption = Annotated[Start, typer.Option(help="The state at t = 0.")]
SeedOption = Annotated[int, typer.Option(min=0, max=2**63 - 1, metavar="N", show_default=False, help="Random seed.")]


def read_options(
    encoding: str | None,
    decimal: str | None,
    dates: str | None,
    time: str | None,
    time_unit: str | None,
    scale: float | None,
) -> "ReadOptions":
    from agent.recordings import ReadOptions

    return ReadOptions(
        encoding, decimal and str(decimal), dates and str(dates), time, time_unit and str(time_unit), scale
    )


def chosen_structures(structures: Sequence["StructureConfig"], name: str | None) -> list["StructureConfig"]:
    chosen = [structure for structure in structures if name in (None, structure.name)]
    if not chosen:
        raise InputError(f"there is no structure {name!r}; the config has {', '.join(s.name for s in structures)}")
    return chosen


def parse_time(text: str, option: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option}: expected a time such as 2026-01-31T14:00:00Z, not {text!r}") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def horizon_seconds(text: str) -> float:
    from agent.config.values import parse_duration

    value: float | str = text
    with suppress(ValueError):
        value = float(text)
    try:
        return parse_duration(value)
    except ValueError as error:
        raise InputError(f"--horizon: {error}") from None


def limit(names: list[str], threshold: float, horizon: float, sides: str, start: str) -> "Limit":
    """On one channel, or on the first of two less the second."""
    from mantra_core.reliability import Limit

    if len(set(names)) < len(names):
        raise InputError(f"--minus must name another channel than {names[0]}, or the drift is always zero")
    choices: dict[str, Any] = {"sides": str(sides), "start": str(start), "minus": names[1] if names[1:] else None}
    try:
        return Limit(name=" - ".join(names), channel=names[0], threshold=threshold, horizon=horizon, **choices)
    except ValueError as error:
        raise InputError(str(error)) from None


def check_plot(path: Path | None) -> None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot takes the name of a .png, .svg or .pdf file to write, not {str(path)!r}")
    check_output(path)


def check_output(path: Path | None) -> None:
    """Before the work, so that a slip of the pen does not cost its result."""
    if path and (path.is_dir() or not path.parent.is_dir()):
        raise InputError(
            f"cannot write {path}: " + ("it is a folder" if path.is_dir() else "its folder does not exist")
        )
