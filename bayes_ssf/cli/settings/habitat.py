"""Rasters, and maps of use."""

from dataclasses import dataclass
from typing import Annotated

from bayes_ssf.cli.options import option
from bayes_ssf.cli.settings import HABITAT


@dataclass(frozen=True)
class Layers:
    raster: Annotated[list[str] | None, option(HABITAT, "NAME=FILE", "A habitat layer, read at each step's end.")] = (
        None
    )
    along: Annotated[list[str] | None, option(HABITAT, "NAME", "Average this raster along each step instead.")] = None
    categorical: Annotated[
        list[str] | None, option(HABITAT, "NAME[=REF]", "This raster holds classes; REF is the reference class.")
    ] = None
    classes: Annotated[list[str] | None, option(HABITAT, "NAME=1:A,2:B", "Name a raster's classes, or merge them.")] = (
        None
    )
    band: Annotated[list[str] | None, option(HABITAT, "NAME=N", "Which band of a raster that has several.")] = None


@dataclass(frozen=True)
class Mapping:
    raster: Annotated[list[str] | None, option(None, "NAME=FILE", "Also map the change with this raster.")] = None
    cell_size: Annotated[float | None, option(None, "METRES", "By default about 80 cells across.")] = None
    extent: Annotated[str | None, option(None, "LEFT,BOTTOM,RIGHT,TOP", "By default round the track.")] = None
    draws: Annotated[int, option(None, "N", "Posterior draws. Default 40.")] = 40
    walkers: Annotated[int, option(None, "N", "For each draw. Default 16.")] = 16
    steps: Annotated[int | None, option(None, "N", "For each walker. Default 1000.")] = None
