"""From the command's options to a model."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayes_ssf.analysis.refits import best_mode
from bayes_ssf.cli.habitat import parse_rasters, parse_targets, radii_of
from bayes_ssf.cli.inputs import read_data
from bayes_ssf.cli.options import changed, named, parse_priors, refuse
from bayes_ssf.cli.settings.fitting import Modelling
from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.data.covariates.memory.settings import Memory
from bayes_ssf.data.landscape.rasters import Raster
from bayes_ssf.data.landscape.targets import NearestCell
from bayes_ssf.data.tracks.steps import Steps, make_steps
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.errors import SSFWarning
from bayes_ssf.model.model import Model, memory_of
from bayes_ssf.model.random_walk import RandomWalk
from bayes_ssf.model.structure import DEFAULT_FORMULA


def prepare(files: list[Path], settings: Modelling, seed: int) -> Model:
    wanted, placing = settings.specification, settings.placing
    rasters = parse_rasters(settings.layers)
    priors = parse_priors(wanted.prior)
    memory = changed(settings.remembering)
    targets = parse_targets(wanted.target, rasters)
    data = _steps_or_table(files, settings)
    shared: dict[str, Any] = {
        "priors": priors,
        "transition_formula": wanted.transition_formula,
        "timezone": wanted.clock_zone,
        "blocks": wanted.blocks,
        "gaps": settings.stepping.gaps,
        "by": wanted.by,
        "streams": {
            name: family or None
            for name, family in named(wanted.stream, "stream", "NAME=FAMILY", optional=True).items()
        },
        "known": wanted.known,
        "state_names": wanted.state_names,
    }
    if isinstance(data, Choices):
        refuse(
            "with a ready choice table", settings.layers, placing, target=wanted.target, exact_walk=wanted.exact_walk
        )
    elif wanted.exact_walk:
        refuse("with --exact-walk", settings.layers, settings.remembering, placing, formula=wanted.formula)
        return RandomWalk(data, targets, wanted.states, **shared)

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
                seed=seed,
                memory=Memory(**{name.removeprefix("memory_"): value for name, value in memory.items()})
                if memory
                else None,
            )
        return Model(DEFAULT_FORMULA if wanted.formula is None else wanted.formula, choices, wanted.states, **shared)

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


def _steps_or_table(files: list[Path], settings: Modelling) -> Steps | Choices:
    stepping = settings.stepping
    data = read_data(files, settings.reading, stepping.step_unit)
    if not isinstance(data, Track):
        why = "with a ready choice table" if isinstance(data, Choices) else "with --heading and --length"
        refuse(
            why,
            interval=stepping.interval,
            tolerance=stepping.tolerance,
            gaps=stepping.gaps != "restart" and stepping.gaps,
        )
        return data
    interval = "auto" if stepping.interval is None else stepping.interval
    return make_steps(
        data,
        interval,
        stepping.tolerance,
        1.0 if stepping.step_unit is None else stepping.step_unit,
        gaps=stepping.gaps,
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
