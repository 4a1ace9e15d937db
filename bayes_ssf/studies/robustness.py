"""Whether intervals hold where the model is wrong: on simulated animals, and between halves of real tracks."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.data.choices.selecting import select_runs
from bayes_ssf.errors import FitError, InputError, SSFError, SSFWarning
from bayes_ssf.inference.methods import check_method, fit_by
from bayes_ssf.inference.search.optima import resolve_seed
from bayes_ssf.inference.summary.table import KEYS
from bayes_ssf.model.model import Model
from bayes_ssf.parallel import run_jobs, workers
from bayes_ssf.studies import pairs
from bayes_ssf.studies.one_replicate import CASES, COLUMNS, robustness
from bayes_ssf.studies.replicates import Journal, replicate

_COMPARED = ["beta", "transition_beta", "mean_step", "gamma_shape", "occupancy", "dwell_steps"]
_FEWEST_WEEKS = 4


def reproduce_robustness(
    n_replicates: int = 200,
    *,
    cases: Sequence[str] | None = None,
    method: str = "em",
    seed: int = 1,
    executor: Executor | None = None,
    journal: Journal = None,
    progress: bool = True,
) -> pd.DataFrame:
    """How often 95% intervals hold the truth when the animals follow the model, and when they do not.

    ``cases`` picks some of them by name. "pairs" stands for those in which every two features meet, each of which has
    its own method. The other parameters are those of ``reproduce_simulation``.

    Returns
    -------
    DataFrame
        A row for each ``case`` and each ``kind`` of result that has a truth in it: the shares for the ``plain`` and
        the ``robust`` intervals, the mean plain ``sd`` and ``width_ratio``, how often a model with
        no memory is told that the animal ``returns``, and how many fits failed. Of pairs, also
        how often a covariate that is only noise wins a comparison (``noise_wins``) and would ``by_chance``, or
        whether the pair was ``refused`` by name.

    Examples
    --------
    >>> reproduce_robustness(200).groupby("case")[["plain", "robust"]].mean()
    """
    check_method(method)
    tables = []
    groups = {"pairs": list(pairs.CASES)}
    named = [each for name in (CASES if cases is None else cases) for each in groups.get(name, [name])]
    for case in sorted(set(named) - set(CASES)):
        raise InputError(f"There is no case {case!r}. The cases are: pairs; {'; '.join(CASES)}.")
    by_case = {}
    with workers(executor, len(named) * n_replicates) as pool:
        for case in named:
            number = min(n_replicates, 1) if CASES[case].refusal else n_replicates
            by_case[case] = replicate(robustness, number, seed, pool, journal, progress, case=case, method=method)
    for case, results in by_case.items():
        rows = pd.DataFrame([row for result in results for row in result], columns=COLUMNS)
        rows = rows.astype(dict.fromkeys(COLUMNS[1:], float))
        shares = rows.groupby("kind", sort=False).mean().reset_index()
        shares.insert(0, "case", case)
        tables.append(shares.assign(n_fitted=sum(map(bool, results)), n_failed=results.count([])))
    return pd.concat(tables, ignore_index=True)


def _fit_half(model: Model, rows: np.ndarray, method: str, seed: int) -> pd.DataFrame | str:
    try:
        half = model.with_choices(select_runs(model.choices, rows), model.record).checked()
        summary = fit_by(method, half, seed).summary()
    except SSFError as error:
        return str(error)
    return summary[summary["parameter"].isin(_COMPARED)]


def _reach(both: pd.DataFrame, kind: str) -> pd.Series:
    """The standard error that the two intervals imply, each on the side that faces the other estimate."""
    first_is_higher = both["estimate"] > both["estimate_2"]
    first = both[f"{kind}lower"].where(first_is_higher, both[f"{kind}upper"]) - both["estimate"]
    second = both[f"{kind}upper_2"].where(first_is_higher, both[f"{kind}lower_2"]) - both["estimate_2"]
    return (first**2 + second**2) ** 0.5 / 1.96


def split_halves(
    model: Model, n_splits: int = 10, *, method: str = "em", seed: int = 1, executor: Executor | None = None
) -> pd.DataFrame:
    """Deal each animal's weeks at random into two halves, fit both, and see how far apart they are.

    If the intervals are honest, 5% of the z are beyond 1.96, and the median of their sizes is 0.67.

    Returns
    -------
    DataFrame
        A row for each ``split`` and estimate: its value in the ``first`` and the ``second`` half, and their difference
        in standard errors. ``z`` and ``robust_z`` take those from the intervals, and ``z_by_robust_sd`` from that
        column. A split that cannot be fitted is left out with a warning.

    Examples
    --------
    >>> (split_halves(model)["robust_z"].abs() > 1.96).mean()
    """
    check_method(method)
    table = model.choices.steps.table
    seed = resolve_seed(seed)
    days = (table["start_time"] - table["start_time"].min()).dt.days
    if days.isna().any() or (days // 7).nunique() < _FEWEST_WEEKS or n_splits < 1:
        raise InputError(
            f"Halves by week need steps with times in {_FEWEST_WEEKS} weeks or more, and at least 1 split."
        )
    week = table.groupby(["animal", days // 7]).ngroup().to_numpy()
    jobs: dict[str, Any] = {}
    owner = table["animal"].groupby(week).first()
    for split in range(n_splits):
        luck = pd.Series(np.random.default_rng([seed, split]).random(len(owner)))
        side = (luck.groupby(owner).rank() + owner.factorize()[0]).to_numpy() % 2
        jobs |= {f"{split} {half}": (model, np.flatnonzero(side[week] == half), method, seed) for half in range(2)}
    results = run_jobs(_fit_half, jobs, executor)
    tables = []
    for split in range(n_splits):
        first, second = (results[f"{split} {half}"] for half in range(2))
        if failures := [result for result in (first, second) if isinstance(result, str)]:
            warnings.warn(f"Split {split + 1} is left out. {failures[0]}", SSFWarning, stacklevel=2)
            continue
        both = first.merge(second, on=KEYS, suffixes=("", "_2"))
        apart = both["estimate"] - both["estimate_2"]
        z = {"z": apart / _reach(both, ""), "robust_z": apart / _reach(both, "robust_")}
        z["z_by_robust_sd"] = apart / np.hypot(both["robust_sd"], both["robust_sd_2"])
        tables.append(both[KEYS].assign(split=split + 1, first=both["estimate"], second=both["estimate_2"], **z))
    if not tables:
        raise FitError("No split could be fitted.")
    return pd.concat(tables, ignore_index=True)
