"""Rasters, and maps of use."""

from dataclasses import dataclass
from typing import Annotated

from bayes_ssf.cli.options import option
from bayes_ssf.cli.settings import HABITAT


@dataclass(frozen=True)
class Layers:
    raster: Annotated[
        list[str] | None,
        option(HABITAT, "NAME=FILE", "A habitat layer, read at each step's end. Dated layers: 'dir/*.tif'."),
    ] = None
    along: Annotated[list[str] | None, option(HABITAT, "NAME", "Average this raster along each step instead.")] = None
    buffer: Annotated[
        list[str] | None,
        option(HABITAT, "NAME=METRES", "Average it within this radius. Several, as 50,200, are compared."),
    ] = None
    categorical: Annotated[
        list[str] | None, option(HABITAT, "NAME[=REF]", "This raster holds classes; REF is the reference class.")
    ] = None
    classes: Annotated[
        list[str] | None,
        option(
            HABITAT, "NAME=1:A,2:B", "Name a raster's classes: by corine, nlcd or worldcover, or merging as 3-5+9:A."
        ),
    ] = None
    band: Annotated[list[str] | None, option(HABITAT, "NAME=N", "Which band of a raster that has several.")] = None
    variable: Annotated[list[str] | None, option(HABITAT, "NAME=VARIABLE", "Which variable of a netCDF file.")] = None
    raster_crs: Annotated[list[str] | None, option(HABITAT, "NAME=CRS", "For a raster that states none.")] = None
    nodata: Annotated[
        list[str] | None, option(HABITAT, "NAME=CODE", "A no-data code; or none, if -9999 and its like are real.")
    ] = None
    raster_dates: Annotated[
        list[str] | None, option(HABITAT, "NAME=FILE", "A table of file and date, for layers whose names have none.")
    ] = None
    between: Annotated[
        list[str] | None, option(HABITAT, "NAME=RULE", "Between layers: latest (the default), nearest or linear.")
    ] = None
    max_age: Annotated[
        list[str] | None, option(HABITAT, "NAME=DURATION", "How far in time a step may be from its layer.")
    ] = None


@dataclass(frozen=True)
class Scenario:
    raster: Annotated[list[str] | None, option(None, "NAME=FILE", "Also find the change with this raster.")] = None
    target: Annotated[list[str] | None, option(None, "NAME=WHERE", "Or with this target, or with none.")] = None


@dataclass(frozen=True)
class Remembering:
    memory_scale: Annotated[float | None, option(HABITAT, "METRES", "Of familiarity. By default the data choose.")] = (
        None
    )
    memory_half_life: Annotated[str | None, option(HABITAT, "14d", "Of familiarity. By default the data choose.")] = (
        None
    )
    memory_lag: Annotated[str | None, option(HABITAT, "1d", "Younger fixes are not familiar. Default 1d.")] = None


@dataclass(frozen=True)
class Mapping:
    cell_size: Annotated[float | None, option(None, "METRES", "By default about 80 cells across.")] = None
    extent: Annotated[str | None, option(None, "LEFT,BOTTOM,RIGHT,TOP", "By default round the track.")] = None
    draws: Annotated[int, option(None, "N", "Posterior draws. Default 40.")] = 40
    walkers: Annotated[int, option(None, "N", "For each draw. Default 16.")] = 16
    steps: Annotated[int | None, option(None, "N", "For each walker. Default 1000.")] = None
    by: Annotated[str | None, option(None, "COLUMN", "Also map each group of a fit that was made with --by.")] = None
    date: Annotated[str | None, option(None, "DATE", "Hold rasters that change as they are on this date.")] = None
