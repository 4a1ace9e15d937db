"""From a track to a fit."""

from dataclasses import dataclass, field
from typing import Annotated

from bayes_ssf.cli.options import option, switch
from bayes_ssf.cli.settings import HABITAT, MODEL, TRACK
from bayes_ssf.cli.settings.habitat import Layers, Remembering
from bayes_ssf.cli.settings.reading import Reading


@dataclass(frozen=True)
class Stepping:
    interval: Annotated[str | None, option(TRACK, "1h|auto|none", "Default auto. none: every pair of fixes.")] = None
    tolerance: Annotated[str | None, option(TRACK, "10min", "Default a tenth of the interval.")] = None
    step_unit: Annotated[float | None, option(TRACK, "METRES", "The unit of step in formulas. Default 1.")] = None
    gaps: Annotated[str | None, option(TRACK, "restart|bridge|use", "After missed fixes. use takes in long steps.")] = (
        None
    )


@dataclass(frozen=True)
class Placing:
    """Where the controls go."""

    controls: Annotated[str | None, option(HABITAT, "SCHEME", "lattice (default), uniform, exponential or gamma.")] = (
        None
    )
    n_controls: Annotated[int | None, option(HABITAT, "J", "Default 88, 232 with rasters, 500 if random.")] = None
    control_length: Annotated[float | None, option(HABITAT, "METRES", "The longest or the mean random control.")] = None


@dataclass(frozen=True)
class Specification:
    formula: Annotated[str | None, option(MODEL, "F", "Default 'log(step) + I(-step) + cos(turn)'.")] = None
    states: Annotated[int, option(MODEL, "K", "The number of states. Default 2.")] = 2
    transition_formula: Annotated[str, option(MODEL, "F", "What switching depends on.")] = "1"
    clock_zone: Annotated[str | None, option(MODEL, "ZONE", "The zone of hour and day_of_year.")] = None
    prior: Annotated[list[str] | None, option(MODEL, "NAME=PRIOR", "Such as 'forest=Normal(0,1)'.")] = None
    target: Annotated[
        list[str] | None, option(HABITAT, "NAME=WHERE", "X,Y, a vector file, RASTER:CLASS or a column of directions.")
    ] = None
    exact_walk: Annotated[bool, switch(MODEL, "--exact-walk", "Fit the exact random walk, with no controls.")] = False
    by: Annotated[str | None, option(MODEL, "COLUMN", "Estimate each group, and their differences.")] = None
    stream: Annotated[
        list[str] | None, option(MODEL, "NAME[=FAMILY]", "A column with its own distribution in each state.")
    ] = None
    known: Annotated[str | None, option(MODEL, "COLUMN", "The state of some steps, by name or number.")] = None
    state_names: Annotated[str | None, option(MODEL, "rest,travel", "In the states' order.")] = None
    blocks: Annotated[str | None, option(MODEL, "COLUMN|14d|N", "What robust intervals take to be independent.")] = None


@dataclass(frozen=True)
class Modelling:
    """From files to a model."""

    reading: Reading = field(default_factory=Reading)
    stepping: Stepping = field(default_factory=Stepping)
    layers: Layers = field(default_factory=Layers)
    remembering: Remembering = field(default_factory=Remembering)
    placing: Placing = field(default_factory=Placing)
    specification: Specification = field(default_factory=Specification)


@dataclass(frozen=True)
class Sampler:
    draws: Annotated[int | None, option(MODEL, "N", "For each chain. Default 1000.")] = None
    tune: Annotated[int | None, option(MODEL, "N", "For each chain. Default 300.")] = None
    chains: Annotated[int | None, option(MODEL, "N", "Default 4.")] = None
    target_accept: Annotated[float | None, option(MODEL, "P", "Raise it if draws diverge. Default 0.8 or 0.9.")] = None
    exact_likelihood: Annotated[bool, switch(MODEL, "--exact-likelihood", "Never sample the quicker expansion.")] = (
        False
    )


@dataclass(frozen=True)
class Fitting:
    method: Annotated[str, option(MODEL, "nuts|em|map", "The posterior (default), the MLE or the posterior mode.")] = (
        "nuts"
    )
    n_starts: Annotated[
        int | None, option(MODEL, "N", "Starts of the search for optima. Default 12 for each state.")
    ] = None
    each_animal: Annotated[bool, switch(MODEL, "--each-animal", "Fit the animals apart, each into its own folder.")] = (
        False
    )
    sampler: Sampler = field(default_factory=Sampler)
