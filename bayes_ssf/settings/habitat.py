"""The habitat, and the controls that measure it."""

from dataclasses import dataclass
from typing import Annotated

from bayes_ssf.settings import HABITAT
from bayes_ssf.settings.options import NONE, ByName, Option


@dataclass(frozen=True)
class Layers:
    """The rasters. Each option holds its values by the raster's name."""

    raster: Annotated[
        ByName, Option(HABITAT, "NAME=FILE", "A habitat layer, read at each step's end. Dated layers: 'dir/*.tif'.")
    ] = NONE
    along: Annotated[ByName, Option(HABITAT, "NAME", "Average this raster along each step instead.")] = NONE
    buffer: Annotated[
        ByName, Option(HABITAT, "NAME=METRES", "Average it within this radius. Several, as 50,200, are compared.")
    ] = NONE
    categorical: Annotated[
        ByName, Option(HABITAT, "NAME[=REF]", "This raster holds classes; REF is the reference class.")
    ] = NONE
    classes: Annotated[
        ByName,
        Option(HABITAT, "NAME=1:A,2:B", "Name its classes: by corine, nlcd or worldcover, or merging as 3-5+9:A."),
    ] = NONE
    band: Annotated[ByName, Option(HABITAT, "NAME=N", "Which band of a raster that has several.")] = NONE
    variable: Annotated[ByName, Option(HABITAT, "NAME=VARIABLE", "Which variable of a netCDF file.")] = NONE
    raster_crs: Annotated[ByName, Option(HABITAT, "NAME=CRS", "For a raster that states none.")] = NONE
    nodata: Annotated[
        ByName, Option(HABITAT, "NAME=CODE", "A no-data code; or none, if -9999 and its like are real.")
    ] = NONE
    fill: Annotated[ByName, Option(HABITAT, "NAME=VALUE", "The value of cells that have no data.")] = NONE
    raster_dates: Annotated[
        ByName, Option(HABITAT, "NAME=FILE", "A table of file and date, for layers whose names have none.")
    ] = NONE
    between: Annotated[
        ByName, Option(HABITAT, "NAME=RULE", "Between layers: latest (the default), nearest or linear.")
    ] = NONE
    max_age: Annotated[ByName, Option(HABITAT, "NAME=DURATION", "How far in time a step may be from its layer.")] = NONE


@dataclass(frozen=True)
class Remembering:
    memory_scale: Annotated[float | None, Option(HABITAT, "METRES", "Of familiarity. By default the data choose.")] = (
        None
    )
    memory_half_life: Annotated[str | None, Option(HABITAT, "14d", "Of familiarity. By default the data choose.")] = (
        None
    )
    memory_lag: Annotated[str | None, Option(HABITAT, "1d", "Younger fixes are not familiar. Default 1d.")] = None


@dataclass(frozen=True)
class Placing:
    """Where the controls go."""

    controls: Annotated[str | None, Option(HABITAT, "SCHEME", "lattice (default), uniform, exponential or gamma.")] = (
        None
    )
    n_controls: Annotated[int | None, Option(HABITAT, "J", "Default 88, 232 with rasters, 500 if random.")] = None
    control_length: Annotated[float | None, Option(HABITAT, "METRES", "The longest or the mean random control.")] = None
    control_seed: Annotated[int | None, Option(HABITAT, "N", "For random controls. By default the fit's seed.")] = None
