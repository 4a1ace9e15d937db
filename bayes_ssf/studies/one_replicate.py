"""One replicate of the robustness study: simulate a case, fit it, and set each result beside its truth."""

import json
import warnings
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.special import chdtrc

from bayes_ssf.analysis.comparison import compare
from bayes_ssf.analysis.gps_error.correction import correct_gps_error
from bayes_ssf.analysis.questions.groups import compare_groups
from bayes_ssf.analysis.selection import selection_curve
from bayes_ssf.analysis.space.densities import Smoother, areas_holding, box_around, cell_for, frame_around
from bayes_ssf.analysis.space.onward import walk_on
from bayes_ssf.analysis.space.simulation import usable_rows, world_of
from bayes_ssf.analysis.switching import switching_curve
from bayes_ssf.data.choices.choices import Choices
from bayes_ssf.data.choices.placing import make_choices
from bayes_ssf.data.landscape.rasters import Raster
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.reading import read_track
from bayes_ssf.data.tracks.steps import make_steps
from bayes_ssf.errors import FitError, InputError, SSFWarning
from bayes_ssf.inference.cautions.returns import about_returns
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.fits.uncertainty import spaced
from bayes_ssf.inference.methods import fit_by
from bayes_ssf.inference.summary.table import KEYS
from bayes_ssf.model.model import Model
from bayes_ssf.studies import known_truths, pairs

CASES = known_truths.CASES | pairs.CASES
COLUMNS = ["kind", "plain", "robust", "sd", "width_ratio", "returns", "noise_wins", "by_chance", "refused"]
_SAMPLER: dict[str, Any] = {"draws": 400, "tune": 150, "chains": 2, "pointwise": False}
_N_FORECASTS, _STEPS_AHEAD, _N_WALKERS = 8, 24, 200


def robustness(seed: int, number: int, case: str, method: str) -> list[dict[str, Any]]:
    """A row for each true value; none if there was no fit."""
    rules, rng = CASES[case], np.random.default_rng([seed, number, list(CASES).index(case)])
    with warnings.catch_warnings(action="ignore", category=SSFWarning):
        choices = _choices(rules, rng)
        try:
            table = (_refusal if rules.refusal else _held)(rules, choices, rules.method or method, seed + number)
        except FitError:
            return []
    return list(json.loads(table.reindex(columns=COLUMNS).to_json(orient="records")))


def _choices(rules: known_truths.Case, rng: np.random.Generator) -> Choices:
    forests = known_truths.forest_maps(rules, rng)
    fixes = known_truths.simulate(rules, forests, rng)
    seasons = {"first": "01-01", "second": f"{rules.second_season:%m-%d}"} if rules.by == "season" else None
    track = read_track(fixes.assign(noise=rng.normal(size=len(fixes))), crs="metres", seasons=seasons)
    side = known_truths.CELL * known_truths.N_CELLS
    by_week = {known_truths.START + pd.Timedelta(weeks=week): forest for week, forest in enumerate(forests)}
    forest = Raster(by_week if rules.changing_map else forests[0], extent=(0, 0, side, side))
    roads = shapely.MultiLineString(
        [[(x, -side), (x, 2 * side)] for x in np.arange(0, 1.1 * side, known_truths.ROADS_APART)]
    )
    steps = make_steps(track, gaps="use" if rules.gaps == "use" else None)
    return make_choices(steps, {"forest": forest}, {"road": roads} if rules.roads else None)


def _fit(rules: known_truths.Case, choices: Choices, method: str, seed: int, with_noise: bool = False) -> Fit:
    """With noise, gaps are left to the default, as a user's second model might leave them."""
    switching = " + ".join([known_truths.HOURLY] * rules.by_hour + ["noise"] * with_noise) or "1"
    formula = f"{rules.lengths} + cos(turn) + forest{rules.more_terms}" + " + familiarity" * rules.remembers
    formula += " + decay(dist_road) + cross_road" * rules.roads
    formula += " + phase(forest + cos(turn))" * rules.phases
    gaps = None if with_noise else rules.gaps
    model = Model(
        formula,
        choices,
        rules.n_states,
        transition_formula=switching,
        gaps=gaps,
        by=rules.by,
        streams=["activity"] * rules.stream,
        phases=1 + rules.phases,
    )
    return fit_by(method, model, seed, n_starts=3, **(_SAMPLER if method == "nuts" else {}))


def _summary(rules: known_truths.Case, fit: Fit) -> pd.DataFrame:
    return correct_gps_error(fit, rules.gps_error, progress=False) if rules.corrected else fit.summary()


def _refusal(rules: known_truths.Case, choices: Choices, method: str, seed: int) -> pd.DataFrame:
    try:
        _summary(rules, fit := _fit(rules, choices, method, seed))
        said = [caution.text for caution in fit.model.record.cautions if caution.serious]
    except InputError as error:
        said = [str(error)]
    return pd.DataFrame({"kind": ["refusal"], "refused": any(rules.refusal in text for text in said)})


def _held(rules: known_truths.Case, choices: Choices, method: str, seed: int) -> pd.DataFrame:
    fit = _fit(rules, choices, method, seed)
    rows = known_truths.truth(rules).merge(_summary(rules, fit).fillna({"state": 0}), "left", KEYS)
    if rules.by:
        apart = compare_groups(fit).query("term == 'forest' and group.str.contains(' - ')")
        rows = pd.concat(
            [rows, apart.assign(kind="group difference", true=rules.effect * (apart["state"] == rules.n_states))]
        )
    if rules.method:  # a case of pairs
        rows = pd.concat([rows, *_curves(rules, fit), *_groups(rules, fit)])
    table = rows.assign(
        plain=rows["true"].between(rows["lower"], rows["upper"]),
        robust=rows["true"].between(rows["robust_lower"], rows["robust_upper"]),
        width_ratio=(rows["robust_upper"] - rows["robust_lower"]) / (rows["upper"] - rows["lower"]),
    )
    if not rules.method:
        return table.assign(returns=np.nan if rules.remembers else bool(about_returns(fit)))
    ranked = compare({"true": fit, "noise": _fit(rules, choices, method, seed, with_noise=True)}, n_draws=400)
    best = ranked["aic"].idxmin() if "aic" in ranked else ranked.index[0]
    n_added = rules.n_states * (rules.n_states - 1) * (2 if rules.by else 1)
    comparison = {"kind": ["comparison"], "noise_wins": best == "noise", "by_chance": chdtrc(n_added, 2 * n_added)}
    return pd.concat([table, pd.DataFrame(comparison), _forecasts(fit, seed)])


def _curves(rules: known_truths.Case, fit: Fit) -> list[pd.DataFrame]:
    curves = [selection_curve(fit, "forest", [1]).assign(kind="selection curve", true=np.exp(rules.states.selection))]
    if rules.by_hour:
        budget = switching_curve(fit, "hour", list(range(0, 24, known_truths.HOURS))).query("parameter == 'occupancy'")
        curves.append(budget.assign(kind="daily budget", true=known_truths.daily_budget(rules).T.ravel()))
    return curves


def _groups(rules: known_truths.Case, fit: Fit) -> list[pd.DataFrame]:
    """Each group's own estimates. The groups of a case of pairs are alike, and these are not corrected for error."""
    if not rules.by or rules.gps_error:
        return []
    groups = compare_groups(fit)
    own = groups[groups["group"].isin(groups.attrs["groups"])]
    return [own.merge(known_truths.truth(rules), on=KEYS).assign(kind="each group")]


def _forecasts(fit: Fit, seed: int) -> pd.DataFrame:
    """The share of the next two days' real fixes that lie in the 95% area, from starts spread along the tracks."""
    model, steps = fit.model, fit.model.choices.steps
    ends, ahead = pd.Series(seconds_of(steps.table["end_time"])), _STEPS_AHEAD * 3600 * known_truths.HOURS
    early = np.flatnonzero(ends + ahead < ends.groupby(steps.table["animal"]).transform("max"))
    rows = np.intersect1d(early, usable_rows(model))
    rows = rows[spaced(len(rows), 2 * _N_FORECASTS + 1)[1::2]]
    drawn = np.array([fit.objective.by_group(theta) for theta in fit.uncertainty.spread_thetas(_N_WALKERS // 2)])
    thetas = drawn.repeat(2, axis=0).swapaxes(0, 1)[model.chain.group[rows]]
    held = []
    for row, points in zip(rows, walk_on(fit, world_of(model), rows, thetas, _STEPS_AHEAD, seed), strict=True):
        seconds, x, y = steps.past.until(steps.table["animal"][row], ends[row] + ahead).T
        frame = frame_around(box := box_around(points), cell_for(box))
        shares = Smoother.of(frame, points).shares(points).ravel()
        inside = np.argsort(-shares)[: round(areas_holding(points, [0.95])[0] * (1000 / frame.cell) ** 2)]
        held.append(np.isin(frame.index(x, y)[seconds > ends[row]], inside).mean())
    return pd.DataFrame({"kind": "forecast", "plain": held, "robust": held})
