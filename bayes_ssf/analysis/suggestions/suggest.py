"""Trying additions to a model, alone and together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_ssf.analysis.held_out import held_out_loglik
from bayes_ssf.analysis.refits import agreement, another_model, best_mode, mode_near
from bayes_ssf.analysis.selection import contrast_states
from bayes_ssf.analysis.suggestions.additions import Addition, Recipe, additions_for
from bayes_ssf.errors import InputError, SSFError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.search.optima import resolve_seed
from bayes_ssf.model.blocks import Blocks, blocks_of_time
from bayes_ssf.model.model import habitat_columns
from bayes_ssf.progress import stage

COLUMNS = ["formula", "transition_formula", "states", "gain_per_step", "se", "change", "habitat", "note"]
SPLITS = "the added state only splits another's lengths"
_N_FOLDS = 5
_CLEAR, _LEAST_GAIN = 2.5, 4.0  # in standard errors, and in log-likelihood over all the steps


@dataclass(frozen=True, eq=False)
class _Tried:
    change: str
    recipe: Recipe
    mode: Fit
    loglik: np.ndarray


def suggest(fit: Fit, *, seed: int | None = None, progress: bool = True) -> pd.DataFrame:
    """Try additions to the model, and rank those that clearly predict held-out blocks of time better.

    It tries other lengths and turns, the previous step, movement by the habitat at the start, familiarity, the hour and
    the sun in switching, one more and one fewer state and effects by animal; and then the good ones together. It never
    searches among the habitat terms.

    Returns
    -------
    DataFrame
        A row a suggestion, best first, or none: the ``formula``, ``transition_formula`` and ``states`` to fit; the
        ``gain_per_step`` in log-likelihood with its ``se``; the ``change`` in words; whether the conclusions about
        ``habitat`` change; and a ``note``. ``attrs["not_tried"]`` says what could not be fitted, and why.

    Examples
    --------
    >>> suggest(fit)[["change", "gain_per_step", "se"]]
    """
    require_fit(fit)
    model, seed = fit.model, resolve_seed(fit.seed if seed is None else seed)
    blocks = blocks_of_time(model.choices.steps, model.emission.evidence, _N_FOLDS)
    additions = additions_for(model)
    not_tried: dict[str, str] = {}

    def attempt(addition: Addition, before: _Tried) -> _Tried | None:
        change = ", ".join(filter(None, [before.change, addition.name]))
        try:
            return _fit(change, addition.to(before.recipe), before.mode, blocks, seed)
        except SSFError as error:
            not_tried[change] = str(error)
            return None

    def is_better(tried: _Tried, than: _Tried) -> bool:
        gain, error = _gain(tried, than, blocks)
        return gain > (0 if tried.recipe.states < than.recipe.states else max(_CLEAR * error, _LEAST_GAIN))

    with stage("Trying additions", progress, 2 * len(additions)) as advance:
        base = _fit("", Recipe(model.formula, model.transition_formula, model.n_states), fit, blocks, seed)
        good: list[tuple[Addition, _Tried]] = []
        for addition in additions:
            if (tried := attempt(addition, base)) and is_better(tried, base):
                good.append((addition, tried))
            advance()
        good.sort(key=lambda pair: -pair[1].loglik.sum())
        same_states = [pair for pair in good if not pair[0].states]
        together = same_states[0][1] if same_states else base
        for addition, _ in same_states[1:]:
            if (tried := attempt(addition, together)) and is_better(tried, together):
                together = tried
            advance()

    found = [tried for _, tried in good]
    found += [together] if together is not base and together not in found else []
    by_lengths = max(
        (_gain(tried, base, blocks)[0] for addition, tried in good if addition.reshapes_lengths), default=0
    )
    n_steps = model.emission.evidence.sum()
    rows = []
    for tried in found:
        gain, error = _gain(tried, base, blocks)
        splits = tried.recipe.states > model.n_states and (by_lengths > gain / 2 or _differ_only_in_length(tried, base))
        habitat = _habitat_changes(tried.mode, base.mode)
        rows.append(
            (*vars(tried.recipe).values(), gain / n_steps, error / n_steps, tried.change, habitat, SPLITS * splits)
        )
    table = pd.DataFrame(rows, columns=COLUMNS).sort_values("gain_per_step", ascending=False, ignore_index=True)
    table.attrs["not_tried"] = not_tried
    return table


def _fit(change: str, recipe: Recipe, near: Fit, blocks: Blocks, seed: int) -> _Tried:
    old = near.model
    # All alike, since bridging alone predicts better than restarting.
    gaps = old.choices.steps.gaps or ("bridge" if old.choices.steps.interval else "restart")
    model = another_model(old, **vars(recipe), gaps=gaps)
    if change and model.priors.table()["parameter"].equals(old.priors.table()["parameter"]):
        raise InputError("The model has that already.")
    if (model.emission.evidence != old.emission.evidence).any():
        raise InputError("Some steps lack a value that it needs.")
    mode = mode_near(model, near) if recipe.states == old.n_states else best_mode(model, seed)
    return _Tried(change, recipe, mode, held_out_loglik(mode, blocks.number % _N_FOLDS))


def _gain(tried: _Tried, than: _Tried, blocks: Blocks) -> tuple[float, float]:
    apart = tried.loglik - than.loglik
    return float(apart.sum()), max(float(blocks.sd_of_total(apart[:, None])[0]), float(apart.std() * len(apart) ** 0.5))


def _differ_only_in_length(more: _Tried, base: _Tried) -> bool:
    """Of the two new states that share an old state's steps."""
    new, old = (each.mode.objective.smoothed(each.mode.centre()) for each in (more, base))
    parent = (new.T @ old).argmax(axis=1)
    model, table = more.mode.model, contrast_states(more.mode)
    not_length = [
        term for term, kind in zip(model.terms, model.structure.movement.kind, strict=True) if kind != "length"
    ]
    twins = table[table["term"].isin(not_length) & (parent[table["state"] - 1] == parent[table["against"] - 1])]
    return not ((twins["robust_lower"] > 0) | (twins["robust_upper"] < 0)).any()


def _habitat_changes(new: Fit, old: Fit) -> str:
    if not (terms := [column.name for column in habitat_columns(old.model)]):
        return ""
    if new.model.n_states != old.model.n_states or not agreement(new, old)[1]:
        return "the states differ, so fit it to see"
    if new.model.structure.has_random_terms:
        return "a herd has its own intervals, so fit it to see"

    def conclusions(fit: Fit) -> pd.DataFrame:
        rows = fit.summary().set_index(["term", "state"])
        rows = rows[(rows["parameter"] == "beta") & rows.index.get_level_values("term").isin(terms)]
        signs = np.select([rows["robust_lower"] > 0, rows["robust_upper"] < 0], ["positive", "negative"], "unclear")
        return rows.assign(sign=signs)

    both = conclusions(old).join(conclusions(new).add_suffix("_now"))
    moved = (both["estimate_now"] - both["estimate"]).abs() > 2 * both["robust_sd"]
    changed = [
        f"{term} in state {state}: " + "{sign} ({estimate:.2g}), now {sign_now} ({estimate_now:.2g})".format(**row)
        for (term, state), row in both[moved | (both["sign"] != both["sign_now"])].iterrows()
    ]
    return "; ".join(changed) or "unchanged"
