"""From files to a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from bayes_ssf.settings import COLUMNS, HABITAT, MODEL, TRACK
from bayes_ssf.settings.habitat import Layers, Placing, Remembering
from bayes_ssf.settings.model import DEFAULT_FORMULA, Specification
from bayes_ssf.settings.options import NONE, ByName, Option, changed, declared, flag, with_values
from bayes_ssf.settings.reading import Reading


@dataclass(frozen=True)
class Stepping:
    interval: Annotated[str | None, Option(TRACK, "1h|auto|none", "Default auto. none: every pair of fixes.")] = None
    tolerance: Annotated[str | None, Option(TRACK, "10min", "Default a tenth of the interval.")] = None
    step_unit: Annotated[float | None, Option(TRACK, "METRES", "The unit of step in formulas. Default 1.")] = None


@dataclass(frozen=True)
class Modelling:
    """From files to a model."""

    reading: Reading = field(default_factory=Reading)
    stepping: Stepping = field(default_factory=Stepping)
    layers: Layers = field(default_factory=Layers)
    target: Annotated[
        ByName, Option(HABITAT, "NAME=WHERE", "X,Y, a vector file, RASTER:CLASS or a column of directions.")
    ] = NONE
    remembering: Remembering = field(default_factory=Remembering)
    placing: Placing = field(default_factory=Placing)
    specification: Specification = field(default_factory=Specification)

    @property
    def formula(self) -> str:
        """The one that is fitted, also where none was given."""
        wanted = self.specification
        attraction = "".join(f" + cos(to_{name})" for name in self.target) * wanted.exact_walk
        return DEFAULT_FORMULA + attraction if wanted.formula is None else wanted.formula


@dataclass(frozen=True)
class Sampler:
    draws: Annotated[int | None, Option(MODEL, "N", "For each chain. Default 1000.")] = None
    tune: Annotated[int | None, Option(MODEL, "N", "For each chain. Default 300.")] = None
    chains: Annotated[int | None, Option(MODEL, "N", "Default 4.")] = None
    target_accept: Annotated[float | None, Option(MODEL, "P", "Raise it if draws diverge. Default 0.8 or 0.9.")] = None
    exact_likelihood: Annotated[bool, Option(MODEL, "", "Never sample the quicker expansion.")] = False


@dataclass(frozen=True)
class Fitting:
    method: Annotated[str, Option(MODEL, "nuts|em|map", "The posterior (default), the MLE or the posterior mode.")] = (
        "nuts"
    )
    n_starts: Annotated[int | None, Option(MODEL, "N", "Starts of the search. Default 12 for each state.")] = None
    each_animal: Annotated[bool, Option(MODEL, "", "Fit the animals apart, each into its own folder.")] = False
    sampler: Sampler = field(default_factory=Sampler)
    seed: Annotated[int, Option(MODEL, "N", "The same seed gives the same result. Default 1.")] = 1


@dataclass(frozen=True)
class Settings:
    """All that is needed to repeat a fit."""

    files: Annotated[tuple[Path, ...], Option(COLUMNS, "FILE", "Tracks, or one ready choice table.")] = ()
    modelling: Modelling = field(default_factory=Modelling)
    fitting: Fitting = field(default_factory=Fitting)

    def overridden(self, typed: Mapping[str, Any], added_terms: list[str]) -> tuple["Settings", list[str]]:
        """With the options that were ``typed``, and a note on each older setting that cannot go with those.

        An option that holds values by name keeps those of the other names.
        """
        old = changed(self)
        values = {
            name: {**old.get(name, {}), **new} if isinstance(new, Mapping) else new for name, new in typed.items()
        }
        if added_terms:
            values["formula"] = " + ".join([with_values(self, values).modelling.formula, *added_terms])
        outdated = {
            "exact_walk": "formula" in values and "the formula is changed",
            "state_names": values.get("states", old.get("states", 2)) != old.get("states", 2)
            and "the number of states is changed",
            "hold_states": values.get("states") == 1 and "there is one state",
            "control_length": values.get("controls") == "lattice" and "the controls are a lattice",
        }
        dropped = {name: why for name, why in outdated.items() if why and name in old and name not in typed}
        kept = {name: value for name, value in old.items() if name not in dropped}
        notes = [f"The settings' {flag(name)} is left out, since {why}." for name, why in dropped.items()]
        return with_values(Settings(), kept | values), notes


OPTIONS = declared(Settings)
