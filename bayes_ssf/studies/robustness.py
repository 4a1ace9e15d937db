"""Whether intervals hold where the model is wrong: on simulated animals, and between halves of real tracks."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.analysis.gps_error.correction import correct_gps_error
from bayes_ssf.data.choices.choices import make_choices, select_runs
from bayes_ssf.data.landscape.rasters import Raster
from bayes_ssf.data.tracks.reading import read_track
from bayes_ssf.data.tracks.steps import make_steps
from bayes_ssf.errors import FitError, InputError, SSFError, SSFWarning
from bayes_ssf.inference.methods import check_method, fit_by
from bayes_ssf.inference.parallel import run_jobs
from bayes_ssf.inference.search import resolve_seed
from bayes_ssf.inference.summaries import KEYS
from bayes_ssf.model.model import Model
from bayes_ssf.studies import unruly
from bayes_ssf.studies.replicates import Journal, replicate

_SAMPLER: dict[str, Any] = {"draws": 500, "tune": 150, "chains": 2, "pointwise": False}
_COMPARED = ["beta", "transition_beta", "mean_step", "gamma_shape", "occupancy", "dwell_steps"]
_FEWEST_WEEKS = 4


def _robustness(seed: int, number: int, case: str, method: str) -> list[dict[str, Any]]:
    """A row for each true value; none if there was no fit."""
    rng = np.random.default_rng([seed, number, list(unruly.CASES).index(case)])
    forest = unruly.forest_map(rng)
    side = unruly.CELL * unruly.N_CELLS
    rules = unruly.CASES[case]
    fixes = unruly.simulate(rules, forest, rng)
    with warnings.catch_warnings(action="ignore", category=SSFWarning):
        steps = make_steps(read_track(fixes, crs="metres"), gaps=rules.gaps)
        choices = make_choices(steps, {"forest": Raster(forest, extent=(0, 0, side, side))})
        switching = unruly.HOURLY if rules.by_hour else "1"
        model = Model(f"{rules.lengths} + cos(turn) + forest", choices, transition_formula=switching)
        try:
            fit = fit_by(method, model, seed + number, n_starts=3, **(_SAMPLER if method == "nuts" else {}))
            summary = correct_gps_error(fit, rules.gps_error, progress=False) if rules.corrected else fit.summary()
        except FitError:
            return []
    rows = unruly.truth(rules).merge(summary, "left", KEYS)
    found = {
        "kind": rows["kind"],
        "plain": rows["true"].between(rows["lower"], rows["upper"]),
        "robust": rows["true"].between(rows["robust_lower"], rows["robust_upper"]),
        "sd": rows["sd"],
        "width_ratio": (rows["robust_upper"] - rows["robust_lower"]) / (rows["upper"] - rows["lower"]),
    }
    return [{str(name): value for name, value in row.items()} for row in pd.DataFrame(found).to_dict("records")]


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

    ``cases`` picks some of them by name. The other parameters are those of ``reproduce_simulation``.

    Returns
    -------
    DataFrame
        A row for each ``case`` and each ``kind`` of summary row that has a truth in it: the shares for the ``plain``
        and the ``robust`` intervals, the mean plain ``sd`` and ``width_ratio``, and how many fits failed.

    Examples
    --------
    >>> reproduce_robustness(200).groupby("case")[["plain", "robust"]].mean()
    """
    check_method(method)
    tables = []
    for case in unruly.CASES if cases is None else cases:
        if case not in unruly.CASES:
            raise InputError(f"There is no case {case!r}. The cases are: {'; '.join(unruly.CASES)}.")
        results = replicate(_robustness, n_replicates, seed, executor, journal, progress, case=case, method=method)
        rows = pd.DataFrame(
            [row for result in results for row in result], columns=["kind", "plain", "robust", "sd", "width_ratio"]
        )
        shares = rows.groupby("kind", sort=False).mean().reset_index()
        shares.insert(0, "case", case)
        tables.append(shares.assign(n_fitted=sum(map(bool, results)), n_failed=results.count([])))
    return pd.concat(tables, ignore_index=True)


def _fit_half(model: Model, rows: np.ndarray, method: str, seed: int) -> pd.DataFrame | str:
    try:
        half = model.on(select_runs(model.choices, rows), model.record).checked()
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
