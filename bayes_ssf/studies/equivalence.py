"""The paper's appendix: the exact walk and the step selection function estimate the same parameters."""

from typing import Any

import pandas as pd

from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.data.tracks.reading import read_steps
from bayes_ssf.data.tracks.steps import make_steps
from bayes_ssf.inference.estimates import fit_em
from bayes_ssf.model.model import Model
from bayes_ssf.model.random_walk import RandomWalk
from bayes_ssf.simulate.walk import simulate_walk
from bayes_ssf.studies import published


def reproduce_equivalence(caribou: Any = None, *, n_steps: int = 1000, seed: int = 1) -> pd.DataFrame:
    """Fit one track as the exact walk, with 500 uniform and 500 unit exponential controls, and with the lattice.

    Parameters
    ----------
    caribou : path, optional
        The authors' caribou file, with columns ``y``, ``d``, ``xcut`` and ``xcenter``. By default a track of
        ``n_steps`` is simulated with the appendix's estimates, since its own track is not public.

    Returns
    -------
    DataFrame
        A row for each ``method`` and parameter, with its ``distance_in_se`` from the exact walk's estimate.

    Examples
    --------
    >>> reproduce_equivalence().groupby("method")["distance_in_se"].max()
    """
    targets: dict[str, Any]
    if caribou is None:
        targets = {"target": (0.0, 0.0)}
        attraction = {"target": published.by_state(published.APPENDIX, "cos(to_target)")}
        movement = published.movement(published.APPENDIX, 100)
        track = simulate_walk(
            n_steps, targets=targets, attraction=attraction, start=(-2000, -2000), seed=seed, **movement
        )
        steps = make_steps(track, step_unit=100)
    else:
        targets = {"cut": "xcut", "center": "xcenter"}
        steps = read_steps(caribou, heading="y", length="d")
    models: dict[str, Model] = {"exact": RandomWalk(steps, targets)}
    for name, length in (("uniform", None), ("exponential", steps.step_unit), ("lattice", None)):
        choices = make_choices(steps, targets=targets, controls=name, control_length=length, seed=seed)
        models[f"{name} {choices.n_controls}"] = Model(models["exact"].formula, choices)
    fits = {name: fit_em(model, seed=seed) for name, model in models.items()}
    exact = published.as_published(fits["exact"])
    tables = {}
    for name, fit in fits.items():
        table = published.as_published(fit)[["estimate", "sd"]]
        tables[name] = table.assign(
            distance_in_se=(table["estimate"] - exact["estimate"]).abs() / exact["sd"], loglik=fit.loglik
        )
        if caribou is None:
            tables[name]["true"] = pd.Series(published.APPENDIX)
    return pd.concat(tables, names=["method"]).reset_index()
