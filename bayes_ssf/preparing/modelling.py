"""From settings to a model."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.data.covariates.memory.settings import Memory
from bayes_ssf.data.landscape.rasters import Raster
from bayes_ssf.data.landscape.targets import NearestCell
from bayes_ssf.data.tracks.steps import Steps, make_steps
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.errors import SSFWarning
from bayes_ssf.inference.refits import best_mode
from bayes_ssf.model.model import Model, memory_of
from bayes_ssf.model.parameters.prior_text import parse_priors
from bayes_ssf.model.random_walk import lattice_for, model_for
from bayes_ssf.preparing.habitat import parse_rasters, parse_targets, radii_of
from bayes_ssf.preparing.inputs import read_data
from bayes_ssf.settings.fitting import Modelling, Settings
from bayes_ssf.settings.model import Specification
from bayes_ssf.settings.options import changed, refuse
from bayes_ssf.settings.paths import absolute


def prepare(files: Sequence[Path], settings: Modelling, seed: int) -> Model:
    """The model that the settings describe. Its record holds them."""
    rasters = parse_rasters(settings.layers)
    parse_priors(settings.specification.prior)  # so that a mistake is found before the files are read
    targets = parse_targets(settings.target, rasters)
    data = steps_or_table(read_data(files, settings.reading, settings.stepping.step_unit), settings)
    return with_settings_noted(model_of(data, rasters, targets, settings, seed), files, settings, seed)


def with_settings_noted(model: Model, files: Sequence[Path], settings: Modelling, seed: int) -> Model:
    noted = absolute(changed(Settings(tuple(files), replace(settings, specification=Specification()))))
    if settings.placing.controls not in (None, "lattice"):
        noted.setdefault("control_seed", seed)
    model.record.settings, model.choices.record.settings = noted, dict(noted)
    return model


def model_of(
    data: Steps | Choices, rasters: Mapping[str, Any], targets: Mapping[str, Any], settings: Modelling, seed: int
) -> Model:
    wanted, placing, rasters, targets = settings.specification, settings.placing, dict(rasters), dict(targets)
    memory = changed(settings.remembering)
    specification = replace(wanted, formula=settings.formula)
    if isinstance(data, Choices):
        refuse(
            "with a ready choice table", settings.layers, placing, target=settings.target, exact_walk=wanted.exact_walk
        )
    elif wanted.exact_walk:
        refuse("with --exact-walk", settings.layers, settings.remembering, placing, formula=wanted.formula)
        return model_for(specification, lattice_for(data, targets))

    def model_with(layers: dict[str, Raster]) -> Model:
        choices = data
        if not isinstance(choices, Choices):
            choices = make_choices(
                choices,
                layers,
                targets,
                controls="lattice" if placing.controls is None else placing.controls,
                n_controls=placing.n_controls,
                control_length=placing.control_length,
                seed=seed if placing.control_seed is None else placing.control_seed,
                memory=Memory(**{name.removeprefix("memory_"): value for name, value in memory.items()})
                if memory
                else None,
            )
        return model_for(specification, choices)

    notes = []
    for name, radii in radii_of(settings.layers).items():
        if len(radii) > 1:
            rasters[name], note = _best_buffer(model_with, rasters, name, radii, seed)
            notes.append(note)
    model = model_with(rasters)
    model.record.notes += notes
    if memory_of(model) is None:
        refuse("unless a formula has familiarity in it", settings.remembering)
    _point_out_unused(model, rasters, targets)
    if settings.reading.fixes.sensors and not model.structure.streams:
        model.record.warn("layer_unused", "No --stream is named, so the sensors do not help to tell the states.")
    return model


def _best_buffer(
    model_with: Callable[[dict[str, Raster]], Model],
    rasters: dict[str, Raster],
    name: str,
    radii: tuple[float, ...],
    seed: int,
) -> tuple[Raster, str]:
    """The models have as many parameters, so the likelihood decides."""
    with warnings.catch_warnings(action="ignore", category=SSFWarning):
        models = (model_with(rasters | {name: replace(rasters[name], buffer=radius)}) for radius in radii)
        logliks = dict(zip(radii, (best_mode(model, seed).loglik for model in models), strict=True))
    best = max(logliks, key=logliks.__getitem__)
    behind = ", ".join(f"{2 * (logliks[best] - value):.1f} at {radius:g} m" for radius, value in logliks.items())
    note = (
        f"The buffer of {name} is {best:g} m. The AIC trails the best by {behind}. The intervals take the "
        "radius as known."
    )
    if best == max(radii) or best == min(radii) > 0:
        note += (
            f" It is the {'largest' if best == max(radii) else 'smallest'} that was tried, so the best may lie beyond."
        )
    return replace(rasters[name], buffer=best), note


def steps_or_table(data: Track | Steps | Choices, settings: Modelling) -> Steps | Choices:
    stepping, gaps = settings.stepping, settings.specification.gaps
    if not isinstance(data, Track):
        why = "with a ready choice table" if isinstance(data, Choices) else "with --heading and --length"
        refuse(
            why,
            interval=stepping.interval,
            tolerance=stepping.tolerance,
            gaps=gaps != "restart" and gaps,
        )
        return data
    interval = "auto" if stepping.interval is None else stepping.interval
    return make_steps(
        data,
        interval,
        stepping.tolerance,
        1.0 if stepping.step_unit is None else stepping.step_unit,
        gaps=gaps,
    )


def _point_out_unused(model: Model, rasters: dict[str, Raster], targets: dict[str, Any]) -> None:
    used = {model.covariates[name].source for name in model.structure.variables}
    used |= {target.raster for target in targets.values() if isinstance(target, NearestCell)}
    for name in [*rasters, *targets]:
        if name not in used:
            term = name if name in rasters else f"cos(to_{name})"
            model.record.warn(
                "layer_unused",
                f'No formula uses {name!r}. To estimate its effect, pass --formula "{model.formula} + {term}".',
            )
