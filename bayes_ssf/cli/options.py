"""The command's options, declared once, and the small grammars of their values."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_ssf.errors import InputError

_COLUMNS, _TRACK, _HABITAT = "Reading the file", "From fixes to steps", "Habitat and controls"
_TABLE, _MODEL = "Ready choice tables, and headings with lengths", "Model and fitting"


def option(panel: str | None, metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def switch(panel: str | None, flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="", help=text, rich_help_panel=panel)


Files = Annotated[list[Path], typer.Argument(metavar="FILE", help="Tracks, or one ready choice table.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder written by fit.")]
Out = Annotated[Path, option(None, "DIR", "The folder for the results.")]
Seed = Annotated[int, option(None, "N", "The same seed gives the same result. Default 1.")]
Scheduler = Annotated[str | None, option(None, "ADDRESS", "Run independent fits on this Dask cluster.")]

Crs = Annotated[str | None, option(_COLUMNS, "CRS", "Such as EPSG:3035. Longitude and latitude need none.", "--crs")]
X = Annotated[str | None, option(_COLUMNS, "COLUMN", "Longitude or easting.")]
Y = Annotated[str | None, option(_COLUMNS, "COLUMN", "Latitude or northing.")]
Time = Annotated[str | None, option(_COLUMNS, "COLUMN", "One column, DATE,TIME, YEAR,MONTH,DAY,HOUR,... or none.")]
Animal = Annotated[str | None, option(_COLUMNS, "COLUMN", "Which animal a row belongs to, or none.")]
Timezone = Annotated[str | None, option(_COLUMNS, "ZONE", "Of times that state none. Default UTC.")]
DateOrder = Annotated[str | None, option(_COLUMNS, "dmy|mdy|ymd", "Where the dates are ambiguous.")]
RepeatedHour = Annotated[str | None, option(_COLUMNS, "RULE", "When clocks go back: first, second, order or drop.")]
Decimal = Annotated[str | None, option(_COLUMNS, ".|,", "The decimal mark, where it is ambiguous.")]
Encoding = Annotated[str | None, option(_COLUMNS, "NAME", "Such as cp1250.")]
SheetName = Annotated[str | None, option(_COLUMNS, "NAME", "Of an Excel workbook.")]

Start = Annotated[str | None, option(_TRACK, "DATE", "Keep fixes from this date.", "--from")]
Before = Annotated[str | None, option(_TRACK, "DATE", "Keep fixes before this date.")]
Interval = Annotated[str | None, option(_TRACK, "1h|auto|none", "Default auto, the commonest. none: every pair.")]
Tolerance = Annotated[str | None, option(_TRACK, "10min", "Default a tenth of the interval.")]
StepUnit = Annotated[float | None, option(_TRACK, "METRES", "The unit of step in formulas. Default 1.")]
MaxSpeed = Annotated[float | None, option(_TRACK, "M_PER_S", "Drop fixes that imply more. Default 60.")]
KeepDistant = Annotated[bool, switch(_TRACK, "--keep-distant", "Keep stray fixes over 1,000 km from the rest.")]

Rasters = Annotated[list[str] | None, option(_HABITAT, "NAME=FILE", "A habitat layer, read at each step's end.")]
Along = Annotated[list[str] | None, option(_HABITAT, "NAME", "Average this raster along each step instead.")]
Categorical = Annotated[
    list[str] | None, option(_HABITAT, "NAME[=REF]", "This raster holds classes; REF is the reference class.")
]
Classes = Annotated[list[str] | None, option(_HABITAT, "NAME=1:A,2:B", "Name a raster's classes, or merge them.")]
Band = Annotated[list[str] | None, option(_HABITAT, "NAME=N", "Which band of a raster that has several.")]
Targets = Annotated[
    list[str] | None, option(_HABITAT, "NAME=WHERE", "X,Y, a vector file, RASTER:CLASS or a column of directions.")
]
Controls = Annotated[str | None, option(_HABITAT, "SCHEME", "lattice (default), uniform, exponential or gamma.")]
NControls = Annotated[int | None, option(_HABITAT, "J", "Default 88, 232 with rasters, 500 if random.")]
ControlLength = Annotated[float | None, option(_HABITAT, "METRES", "The longest or the mean random control.")]

Stratum = Annotated[str | None, option(_TABLE, "COLUMN", "Which choice set a row belongs to.")]
Case = Annotated[str | None, option(_TABLE, "COLUMN", "Marks the observed step.")]
Length = Annotated[str | None, option(_TABLE, "COLUMN", "Step lengths.")]
LengthUnit = Annotated[float | None, option(_TABLE, "METRES", "The unit of the length column.")]
Turn = Annotated[str | None, option(_TABLE, "COLUMN", "A choice table's turns, in radians.")]
Heading = Annotated[str | None, option(_TABLE, "COLUMN", "Radians from east, for steps with no positions.")]
Offset = Annotated[str | None, option(_TABLE, "COLUMN", "Minus the log density of the controls.")]
TentativeGamma = Annotated[str | None, option(_TABLE, "SHAPE,SCALE", "amt's tentative step lengths.")]
TentativeKappa = Annotated[float | None, option(_TABLE, "KAPPA", "amt's tentative turns.")]

Formula = Annotated[str | None, option(_MODEL, "F", "Default 'log(step) + I(-step) + cos(turn)'.")]
States = Annotated[int, option(_MODEL, "K", "The number of states. Default 2.")]
Method = Annotated[str, option(_MODEL, "nuts|em|map", "The posterior (default), the MLE or the posterior mode.")]
TransitionFormula = Annotated[str, option(_MODEL, "F", "What switching depends on.")]
ClockZone = Annotated[str | None, option(_MODEL, "ZONE", "The zone of hour and day_of_year.")]
Priors = Annotated[list[str] | None, option(_MODEL, "NAME=PRIOR", "Such as 'forest=Normal(0,1)'.")]
Exact = Annotated[bool, switch(_MODEL, "--exact-walk", "Fit the exact random walk, with no controls.")]
EachAnimal = Annotated[bool, switch(_MODEL, "--each-animal", "Fit the animals apart, each into its own folder.")]
Draws = Annotated[int | None, option(_MODEL, "N", "For each chain. Default 1000.")]
Tune = Annotated[int | None, option(_MODEL, "N", "For each chain. Default 300.")]
Chains = Annotated[int | None, option(_MODEL, "N", "Default 4.")]
TargetAccept = Annotated[float | None, option(_MODEL, "P", "Raise it if draws diverge. Default 0.8 or 0.9.")]
NStarts = Annotated[int | None, option(_MODEL, "N", "Starts of the search for optima. Default 12 for each state.")]
Blocks = Annotated[str | None, option(_MODEL, "COLUMN|14d|N", "What robust intervals take to be independent.")]
NoReport = Annotated[bool, switch(None, "--no-report", "Do not write report.html.")]


def flag(name: str) -> str:
    return "--from" if name == "start" else "--" + name.replace("_", "-")


def given(values: dict[str, Any], names: str) -> dict[str, Any]:
    """Those of the space-separated options that the user set."""
    return {name: values[name] for name in names.split() if values.get(name) is not None and values[name] is not False}


def refuse(values: dict[str, Any], names: str, why: str) -> None:
    """An option that would have no effect is an error, lest the user think it had one."""
    if unused := [flag(name) for name, value in given(values, names).items() if value not in ([], ())]:
        raise InputError(f"{', '.join(unused)} cannot be used {why}.")


def named(items: list[str] | None, name: str, form: str, *, optional: bool = False) -> dict[str, str]:
    """Values written as NAME=VALUE."""
    found: dict[str, str] = {}
    for item in items or []:
        key, _, value = (part.strip() for part in item.partition("="))
        if not key or not (value or optional):
            raise InputError(f"{flag(name)} {item!r} should be written {form}.")
        if key in found:
            raise InputError(f"{flag(name)} is given twice for {key!r}.")
        found[key] = value
    return found


def numbers(text: str) -> tuple[float, ...] | None:
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        return None


def parse_priors(items: list[str] | None) -> dict[str, Any]:
    """``NAME=Normal(0,1)``; several priors separated by semicolons give one for each state."""
    from bayes_ssf.model.priors import HalfNormal, LogNormal, Normal

    priors = {}
    for item in items or []:
        if not (split := re.fullmatch(r"(.+?)=\s*((?:Log|Half)?Normal\(.*)", item)):
            raise InputError(f"--prior {item!r} should be written NAME=Normal(MU,SIGMA).")
        each: list[Any] = []
        for text in split[2].split(";"):
            family, _, inside = text.strip().removesuffix(")").partition("(")
            match family, numbers(re.sub(r"^\s*(mu|median)\s*=|sigma\s*=(?=[^,]*$)", "", inside)):
                case "Normal", (mu, sigma):
                    each.append(Normal(mu, sigma))
                case "LogNormal", (median, sigma):
                    each.append(LogNormal(median=median, sigma=sigma))
                case "HalfNormal", (sigma,):
                    each.append(HalfNormal(sigma))
                case _:
                    raise InputError(
                        f"--prior {item!r}: write Normal(MU,SIGMA), LogNormal(MEDIAN,SIGMA) or HalfNormal(SIGMA)."
                    )
        priors[split[1].strip()] = each if len(each) > 1 else each[0]
    return priors
