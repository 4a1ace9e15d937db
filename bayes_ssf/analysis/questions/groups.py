"""Each group's estimates, and their differences."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_ssf.analysis.occupancy import AlongTheTrack, covariates_at
from bayes_ssf.data.tracks.steps import mean_duration
from bayes_ssf.data.variables import array_of
from bayes_ssf.errors import InputError
from bayes_ssf.inference.cautions.of_estimates import never_used
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.summary.robust import PLAIN
from bayes_ssf.inference.summary.table import KEYS, TAILS, scale_kinds
from bayes_ssf.model.design.groups import groups_in, in_group, is_trait
from bayes_ssf.model.design.long_steps import is_for_long_steps
from bayes_ssf.model.design.movement import combine, typical_mean
from bayes_ssf.model.parameters.layout import MEAN, SHAPE
from bayes_ssf.state_names import named

_N_DRAWS = 4000
_BOUNDS = ["sd", "lower", "upper"]
type Rows = Callable[[np.ndarray], np.ndarray]  # [sample, group, row] from theta[sample, entry]


def compare_groups(fit: Fit) -> pd.DataFrame:
    """Each group's selection, movement and time budget in each state, and the differences between groups.

    The model must have been made with ``by=``. Where that is a trait of the animal, the animals are the replicates, and
    the plain intervals are the robust ones.

    Returns
    -------
    DataFrame
        ``group``, and then the columns of the summary. A difference is the group ``B - A``.

    Examples
    --------
    >>> compare_groups(sample(Model(formula, choices, by="sex"))).query("group == 'M - F'")
    """
    require_fit(fit)
    model, by = fit.model, fit.model.structure.by
    if by is None:
        raise InputError("This fit has no groups. Fit it again with `by=`.")
    labels = list(groups_in(model.choices.steps, by).present())
    pairs = list(combinations(range(len(labels)), 2))
    first, second = np.transpose(pairs)
    pieces = [_of_steps(fit, by, labels), *([_of_switching(fit, by, labels)] if model.n_states > 1 else [])]
    keys = pd.DataFrame([key for part, _ in pieces for key in part], columns=KEYS)

    def quantities(theta: np.ndarray) -> np.ndarray:
        own = np.concatenate([rows(theta) for _, rows in pieces], axis=-1)
        return np.hstack([own, own[:, second] - own[:, first]]).reshape(len(theta), -1)

    names = [*labels, *(f"{labels[b]} - {labels[a]}" for a, b in pairs)]
    table = pd.concat([keys.assign(group=name) for name in names], ignore_index=True)[["group", *KEYS]]
    kinds = np.where(table.index < len(labels) * len(keys), scale_kinds(table), PLAIN)
    draws, robust = pd.DataFrame(quantities(fit.population(_N_DRAWS))), fit.uncertainty.robust(quantities, kinds)
    table["estimate"] = np.where(
        draws.isna().any(), draws.median(), fit.uncertainty.estimate_of(quantities, draws.to_numpy())
    )
    table = table.assign(sd=draws.std(), lower=draws.quantile(TAILS[0]), upper=draws.quantile(TAILS[1]))
    table = table.assign(robust_sd=table["sd"] * robust.ratio, **robust.widen(table["lower"], table["upper"]))
    if is_trait(model.choices.steps, by):
        table[_BOUNDS] = table[[f"robust_{name}" for name in _BOUNDS]].to_numpy()
    table.loc[robust.undetermined | table["term"].isin(never_used(fit)), "estimate":] = np.nan
    table.attrs = {"fit": fit.identity, "by": by, "groups": labels}
    return named(table, model.structure.state_names)


def _of_steps(fit: Fit, by: str, labels: list[str]) -> tuple[list[tuple[str, int, str]], Rows]:
    layout, structure = fit.objective.layout, fit.model.structure
    maps = np.array([in_group(structure.encoder, by, label) for label in labels])
    is_plain = [
        by not in each.term.variables and not is_for_long_steps(each.term) for each in structure.encoder.columns
    ]
    state, term = np.nonzero((layout.index < layout.size) & is_plain)
    keys = [("beta", int(k) + 1, layout.terms[p]) for k, p in zip(state, term, strict=True)]
    keys += [(name, k + 1, "") for name in (MEAN, SHAPE) for k in range(layout.n_states) if structure.movement.shape]

    def rows(theta: np.ndarray) -> np.ndarray:
        beta, movement = layout.beta(theta)[:, None] @ maps, structure.movement
        lengths = [typical_mean(movement, beta), combine(movement.shape, beta)] if movement.shape else []
        return np.concatenate([beta[..., state, term], *lengths], axis=-1)

    return keys, rows


def _of_switching(fit: Fit, by: str, labels: list[str]) -> tuple[list[tuple[str, int, str]], Rows]:
    """With other covariates of switching, the chain is run along each group's own part of the track."""
    model, layout, states = fit.model, fit.objective.layout, range(1, fit.model.n_states + 1)
    codes = list(groups_in(model.choices.steps, by).present().values())
    keys = [("occupancy", k, "") for k in states]
    if model.structure.switching.encoder.variables != [by]:
        along = AlongTheTrack.of(model, {})
        members = [np.isin(array_of(along.values(by)).ravel(), each) & along.is_settled for each in codes]
        occupancy = along.averaged(sparse.csr_array(np.array(members, float)), np.eye(len(labels)))[1]
        return keys, lambda theta: occupancy(layout.hidden_switch(theta))
    covariates, hours = (
        covariates_at(model, [{by: each[0]} for each in codes]),
        mean_duration(model.choices.steps) / 3600,
    )
    keys += [("transition", k, str(to)) for k in states for to in states]
    keys += [("dwell_hours" if hours > 0 else "dwell_steps", k, "") for k in states]

    def rows(theta: np.ndarray) -> np.ndarray:
        matrices = layout.process.matrices_at(layout.hidden_switch(theta), covariates)
        shares, transitions = layout.process.occupancy(matrices), layout.process.transitions(matrices)
        stays = (hours if hours > 0 else 1) * layout.process.mean_stays(transitions)
        return np.concatenate([shares, transitions.reshape(*shares.shape[:2], -1), stays], axis=-1)

    return keys, rows
