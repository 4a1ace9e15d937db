"""The paper's Table 2: the bias of the estimates under each scheme of controls."""

import math
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.data.tracks.steps import make_steps
from bayes_ssf.errors import FitError, InputError, SSFWarning
from bayes_ssf.inference.estimates import estimate
from bayes_ssf.model.model import Model
from bayes_ssf.settings.model import DEFAULT_FORMULA
from bayes_ssf.simulate.walk import simulate_walk
from bayes_ssf.studies import published
from bayes_ssf.studies.replicates import Journal, replicate

COLUMNS = (*published.TABLE_2_COLUMNS, "lattice 88")
_TRUTH = published.first_of(published.TABLE_2)
_TARGETS = {"target": (0.0, 0.0)}
# The paper gives no start. From 1,250 units away a walk has about 546 steps, and the published standard deviations.
_START = (-1250 / math.sqrt(2),) * 2
_CONTROL_LENGTH = {"uniform": 15.0, "exponential": 1.0, "lattice": None}


def _simulation_study(seed: int, number: int, columns: tuple[str, ...]) -> dict[str, Any]:
    """For each column the estimates in the table's order, or None if EM failed."""
    attraction = {"target": published.by_state(_TRUTH, "cos(to_target)")}
    way: dict[str, Any] = {"targets": _TARGETS, "attraction": attraction, "start": _START, "stop_within": 30}
    steps = make_steps(simulate_walk(5000, seed=[seed, number], **way, **published.movement(_TRUTH, 1)))
    found: dict[str, Any] = {"n_steps": len(steps)}
    for column in columns:
        name, count = column.split()
        own_seed = int(np.random.default_rng([seed, number, COLUMNS.index(column) + 1]).integers(2**31))
        scheme: dict[str, Any] = {"controls": name, "n_controls": int(count), "control_length": _CONTROL_LENGTH[name]}
        with warnings.catch_warnings(action="ignore", category=SSFWarning):  # a rare step outruns the paper's 15
            choices = make_choices(steps, targets=_TARGETS, seed=own_seed, **scheme)
        try:
            fit = estimate(Model(f"{DEFAULT_FORMULA} + cos(to_target)", choices), "em", own_seed)
            found[column] = published.as_published(fit)["estimate"][list(_TRUTH)].tolist() if fit.converged else None
        except FitError:
            found[column] = None
    return found


def reproduce_simulation(
    n_replicates: int = 500,
    *,
    columns: Sequence[str] = COLUMNS,
    seed: int = 1,
    executor: Executor | None = None,
    journal: Journal = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The paper's Table 2, with a column for the lattice. Every fit starts from the default search.

    Parameters
    ----------
    columns : sequence of str
        Which of the five schemes to fit.
    executor : concurrent.futures.Executor, optional
        By default, local processes. The result is the same on any.
    journal : path, optional
        A file that keeps finished replicates, so that an interrupted study resumes.

    Returns
    -------
    DataFrame
        A row for each scheme and parameter: ``bias`` and ``sd`` beside the published ones, and ``n_failed``, the
        replicates left out because EM did not converge.

    Examples
    --------
    >>> reproduce_simulation(20, columns=["uniform 20", "lattice 88"])
    """
    if not columns or set(columns) - set(COLUMNS):
        raise InputError(f"The columns are among: {', '.join(COLUMNS)}.")
    results = replicate(_simulation_study, n_replicates, seed, executor, journal, progress, columns=tuple(columns))
    tables = []
    for column in columns:
        fitted = pd.DataFrame(
            [each[column] for each in results if each[column]], columns=range(len(_TRUTH)), dtype=float
        )
        at = published.TABLE_2_COLUMNS.index(column) + 1 if column in published.TABLE_2_COLUMNS else None
        table = published.framed({"true": _TRUTH}).reset_index()
        table = table.assign(bias=fitted.mean() - table["true"], sd=fitted.std())
        table[["published_bias", "published_sd"]] = [
            row[at] if at else (np.nan, np.nan) for row in published.TABLE_2.values()
        ]
        table.insert(0, "controls", column)
        tables.append(table.assign(n_fitted=len(fitted), n_failed=len(results) - len(fitted)))
    return pd.concat(tables, ignore_index=True).assign(mean_n_steps=np.mean([each["n_steps"] for each in results]))
