"""From a track to a fit, with no formula."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bayes_ssf.choosing import habitat as of_habitat
from bayes_ssf.choosing import movement
from bayes_ssf.choosing.decisions import TAKEN, Decision, Decisions, as_columns
from bayes_ssf.choosing.mending import enough_controls, fit_and_mend
from bayes_ssf.choosing.phases import offer_phases
from bayes_ssf.choosing.tracks import INTERVAL, STILL, clean_steps, sample_of
from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.data.tracks.reading import read_track
from bayes_ssf.data.tracks.steps import Steps
from bayes_ssf.data.tracks.track import Track
from bayes_ssf.errors import InputError, SSFWarning
from bayes_ssf.inference.advice import plus
from bayes_ssf.inference.estimates import announced
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.methods import check_method
from bayes_ssf.inference.search.optima import resolve_seed
from bayes_ssf.model.model import Model, memory_of
from bayes_ssf.model.random_walk import model_for
from bayes_ssf.preparing.habitat import radii_of
from bayes_ssf.preparing.modelling import model_of, steps_or_table
from bayes_ssf.progress import stage
from bayes_ssf.record import Record, counted, warn
from bayes_ssf.settings.fitting import Settings
from bayes_ssf.settings.model import DEFAULT_FORMULA, Specification
from bayes_ssf.settings.options import with_values
from bayes_ssf.threads import one_blas_thread

_FEWEST_STEPS = 100


@dataclass(frozen=True, eq=False)
class Request:
    """``habitat`` and ``n_states`` are None where they are left to the analysis."""

    data: Track | Steps | Choices
    rasters: Mapping[str, Any]
    targets: Mapping[str, Any]
    habitat: str | None
    n_states: int | None
    progress: bool


def analyse(
    track: Any,
    rasters: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    *,
    habitat: str | None = None,
    n_states: int | None = None,
    interval: str | None = None,
    method: str = "nuts",
    seed: int | None = None,
    progress: bool = True,
) -> Fit:
    """Choose a model for a track as a careful analyst would, and fit it.

    It leaves out a still collar, lengthens an interval that is too fine, allows for the animal's recent pace, the daily
    rhythm and memory where those predict held-out blocks of time better, and takes the most states that are distinct.
    It never chooses among the habitat terms.

    Parameters
    ----------
    track : Track, or anything that ``read_track`` reads
        Ready ``Steps`` or ``Choices`` are taken too, and the decisions that need a track are then skipped.
    rasters, targets : dict, optional
        As for ``make_choices``.
    habitat : str, optional
        The habitat terms. By default each raster has its value, and each target the distance to it.
    n_states, interval : optional
        These fix what it would otherwise choose.
    method : {"nuts", "em", "map"}
    seed : int, optional
        Of the final fit. The decisions do not depend on it.

    Returns
    -------
    Posterior or Estimate
        Its ``analysis`` has the tables of what was tried, which ``write_results`` also writes.

    Examples
    --------
    >>> post = analyse("collar.csv", {"forest": "forest.tif"}, seed=1)
    >>> post.analysis["decisions"]
    """
    with warnings.catch_warnings(action="ignore", category=SSFWarning):
        data = track if isinstance(track, Track | Steps | Choices) else read_track(track)
    settings = with_values(Settings(), {"interval": interval, "method": method, "seed": resolve_seed(seed)})
    return announced(
        choose_and_fit(Request(data, rasters or {}, targets or {}, habitat, n_states, progress), settings)[0]
    )


def choose_and_fit(request: Request, settings: Settings) -> tuple[Fit, Settings]:
    """The fit, and the settings from which ``fit`` gives the same."""
    check_method(settings.fitting.method)
    resolve_seed(settings.fitting.seed)
    if any(len(radii) > 1 for radii in radii_of(settings.modelling.layers).values()):
        raise InputError("analyse never chooses among habitat terms, so give `Raster(buffer=)` one radius.")
    log = Decisions()
    with warnings.catch_warnings(action="ignore", category=SSFWarning):
        with stage("Choosing the model", request.progress, 9) as advance, one_blas_thread():
            steps, modelling = clean_steps(request.data, settings.modelling, log)
            options, habitat, moving = _choose(
                request, sample_of(steps), len(steps), settings, replace(settings, modelling=modelling), log, advance
            )
            offers = offer_phases(moving, steps, log)
            advance()
        settings = with_values(replace(settings, modelling=modelling), options)
        build = partial(model_of, steps, request.rasters, request.targets, seed=settings.fitting.seed)
        fit, settings = fit_and_mend(build, settings, log, request.progress)
    record = fit.model.record
    fit.cautions.extend(offers)
    habitat += of_habitat.habitat_rows("final", "", fit)
    record.analysis = {
        "decisions": as_columns([each.row() for each in log.made], list(Decision("", "", "").row())),
        "states_tried": as_columns(log.states_tried, movement.STATE_COLUMNS),
        "habitat_by_model": as_columns(habitat, of_habitat.COLUMNS),
    }
    if len(sample := sample_of(steps)) < len(steps):
        record.note(
            f"The model was chosen on {len(sample):,} of the steps, in evenly spread stretches, and fitted to all."
        )
    if settings.modelling.reading.fixes.drop_still:
        record.settings["drop_still"] = True
    for text in record.warnings:
        warn(text)
    return fit, settings


def _plain(request: Request, steps: Steps | Choices, settings: Settings) -> Model:
    """The default model of movement, with the controls that measure the habitat."""
    try:
        wanted = with_values(settings.modelling, {"states": request.n_states or 2})
        return model_of(steps, request.rasters, request.targets, wanted, movement.SEED)
    except InputError as error:
        if isinstance(steps, Choices) and (steps.length is None or steps.turn is None):
            raise InputError(
                "analyse finds states from the steps' lengths and turns, and this table lacks one. "
                "Name their columns with `length=` and `turn=`, or use fit."
            ) from error
        raise


def _choose(
    request: Request,
    steps: Steps | Choices,
    n_steps: int,
    typed: Settings,
    settings: Settings,
    log: Decisions,
    advance: Callable[[], None],
) -> tuple[dict[str, Any], list[dict[str, Any]], Fit]:
    """The options of the model to fit, the habitat coefficients along the way, and the fit of movement alone."""
    if request.n_states is not None and request.n_states < 1:
        raise InputError(f"`n_states=` must be a whole number from 1 upwards, not {request.n_states!r}.")
    if len(steps) < _FEWEST_STEPS:
        raise InputError(
            f"{counted(len(steps), 'step')} are too few to choose a model by, since that holds some out: it needs "
            f"{_FEWEST_STEPS}. Use fit, which takes the model as given."
        )
    choices = _plain(request, steps, settings).choices
    terms = of_habitat.default_terms(choices) if request.habitat is None else request.habitat.strip()
    light = choices if isinstance(steps, Choices) else make_choices(choices.steps)
    # All alike, since bridging alone predicts better than restarting.
    gaps = light.steps.gaps or ("bridge" if light.steps.interval else "restart")
    first = Specification(DEFAULT_FORMULA, request.n_states or 2, gaps=gaps)
    # Made now, so that a mistake in the habitat terms is found at once.
    whole = terms and model_for(
        replace(first, formula=plus(DEFAULT_FORMULA, terms)), replace(choices, record=Record(silent=True))
    )
    has_smooths = isinstance(whole, Model) and bool(whole.layout.smooths)
    plain = movement.plain_start(model_for(first, replace(light, record=Record(silent=True))))
    advance()
    current = movement.with_pace_and_rhythm(plain, log)
    advance()
    moving = current = movement.with_number_of_states(current, log, request.n_states is not None)
    advance()
    current = movement.with_familiarity(current, log)
    advance()
    current = movement.with_effects_by_animal(current, log, settings.fitting.method, has_smooths)
    advance()

    chosen, rows = current.mode.model, []
    options: dict[str, Any] = {
        "states": chosen.n_states,
        "formula": chosen.formula,
        "transition_formula": chosen.transition_formula,
    }
    if terms:
        earlier = _before_cleaning(request, typed, terms, log)
        rows = of_habitat.along_the_way(plain.mode, earlier, choices, terms, list(log.made))
        advance()
        mode, added = of_habitat.with_habitat(current.mode, moving.mode, choices, terms, log)
        options |= {name: plus(options[name], text) for name, text in added.items() if text}
    else:
        mode = current.mode
    advance()
    options["hold_states"] = bool(mode.model.structure.held)
    if memory := memory_of(chosen):  # or more controls would choose a finer one
        options |= {"memory_scale": memory.scale, "memory_half_life": f"{memory.settled[1] / 86_400:g}d"}
    if not isinstance(steps, Choices) and settings.modelling.placing.n_controls is None:
        options |= enough_controls(mode, choices.n_controls, n_steps, log)
    advance()
    return options, rows, moving.mode


def _before_cleaning(request: Request, typed: Settings, terms: str, log: Decisions) -> dict[str, Fit]:
    """The plain model with habitat, on the track as it was read, if a decision changed that."""
    changes = [each.change for each in log.made if each.change in (STILL, INTERVAL) and each.outcome == TAKEN]
    if not changes:
        return {}
    steps = sample_of(steps_or_table(request.data, typed.modelling))
    settings = with_values(typed, {"formula": plus(DEFAULT_FORMULA, terms)})
    return {changes[0]: movement.searched(_plain(request, steps, settings))}
