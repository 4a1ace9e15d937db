"""Trying additions to a model, alone and together."""

from dataclasses import dataclass

import pandas as pd

from bayes_ssf.analysis.held_out import N_FOLDS, Scored
from bayes_ssf.analysis.selection import contrast_states
from bayes_ssf.analysis.suggestions.additions import Addition, Recipe, additions_for
from bayes_ssf.analysis.suggestions.distinct import distinctness
from bayes_ssf.analysis.suggestions.habitat_changes import habitat_changes
from bayes_ssf.errors import InputError, SSFError
from bayes_ssf.inference.fits.fit import Fit, require_fit
from bayes_ssf.inference.holding import about_changed_states
from bayes_ssf.inference.refits import another_model, best_mode, mode_near
from bayes_ssf.inference.search.optima import resolve_seed
from bayes_ssf.model.blocks import Blocks, blocks_of_time
from bayes_ssf.model.model import memory_of
from bayes_ssf.progress import stage

COLUMNS = ["formula", "transition_formula", "states", "gain_per_step", "se", "change", "habitat", "note", "hold_states"]
SPLITS = "the added state only splits another's lengths"


@dataclass(frozen=True, eq=False)
class _Tried:
    change: str
    recipe: Recipe
    scored: Scored

    @property
    def mode(self) -> Fit:
        return self.scored.mode


def suggest(fit: Fit, *, seed: int | None = None, progress: bool = True) -> pd.DataFrame:
    """Try additions to the model, and rank those that clearly predict held-out blocks of time better.

    It tries other lengths and turns, the animal's recent pace, the previous step, movement by the habitat at the start,
    familiarity, the hour and the sun in switching, one more and one fewer state and effects by animal; and then the
    good ones together. It never searches among the habitat terms.

    Returns
    -------
    DataFrame
        A row a suggestion, best first, or none: the ``formula``, ``transition_formula`` and ``states`` to fit; the
        ``gain_per_step`` in log-likelihood with its ``se``; the ``change`` in words; whether the conclusions about
        ``habitat`` change; a ``note`` if the states are not distinct; and whether to ``hold_states``.
        ``attrs["not_tried"]`` says what could not be fitted, and why.

    Examples
    --------
    >>> suggest(fit)[["change", "gain_per_step", "se"]]
    """
    require_fit(fit)
    fit.model.priors.require_known("suggest refits the model, and so")
    model, seed = fit.model, resolve_seed(fit.seed if seed is None else seed)
    blocks = blocks_of_time(model.choices.steps, model.emission.evidence, N_FOLDS)
    additions = additions_for(model)
    not_tried: dict[str, str] = {}

    def attempt(addition: Addition, before: _Tried) -> _Tried | None:
        change = ", ".join(filter(None, [before.change, addition.name]))
        try:
            return _fit(change, addition.to(before.recipe), before.mode, blocks, seed, addition.frees_states)
        except SSFError as error:
            not_tried[change] = str(error)
            return None

    def is_better(tried: _Tried, than: _Tried) -> bool:
        is_simpler = tried.recipe.states < than.recipe.states
        return tried.scored.gain_over(than.scored)[0] > 0 if is_simpler else tried.scored.beats(than.scored)

    with stage("Trying additions", progress, 2 * len(additions)) as advance:
        base = _fit("", Recipe(model.formula, model.transition_formula, model.n_states), fit, blocks, seed)
        good: list[tuple[Addition, _Tried]] = []
        for addition in additions:
            if (tried := attempt(addition, base)) and is_better(tried, base):
                good.append((addition, tried))
            advance()
        good.sort(key=lambda pair: -pair[1].scored.loglik.sum())
        same_states = [pair for pair in good if not pair[0].states]
        together = same_states[0][1] if same_states else base
        for addition, _ in same_states[1:]:
            if (tried := attempt(addition, together)) and is_better(tried, together):
                together = tried
            advance()

    found = [tried for _, tried in good]
    found += [together] if together is not base and together not in found else []
    by_lengths = max(
        (tried.scored.gain_over(base.scored)[0] for addition, tried in good if addition.reshapes_lengths), default=0
    )
    n_steps = model.emission.evidence.sum()
    rows = []
    for tried in found:
        gain, error = tried.scored.gain_over(base.scored)
        note = ""
        if tried.recipe.states > model.n_states:
            if by_lengths > gain / 2 or _differ_only_in_length(tried, base):
                note = SPLITS
            else:
                distinct = distinctness(tried.mode, blocks)
                note = distinct.fault or distinct.doubt
        is_held = bool(model.structure.held) or (tried.recipe.states == model.n_states and _is_changed(tried, base))
        habitat = habitat_changes(tried.mode, base.mode)
        rows.append(
            (*vars(tried.recipe).values(), gain / n_steps, error / n_steps, tried.change, habitat, note, is_held)
        )
    table = pd.DataFrame(rows, columns=COLUMNS).sort_values("gain_per_step", ascending=False, ignore_index=True)
    table.attrs["not_tried"] = not_tried
    return table


def _fit(change: str, recipe: Recipe, near: Fit, blocks: Blocks, seed: int, frees_states: bool = False) -> _Tried:
    old = near.model
    # All alike, since bridging alone predicts better than restarting.
    gaps = old.choices.steps.gaps or ("bridge" if old.choices.steps.interval else "restart")
    model = another_model(old, **vars(recipe), gaps=gaps)
    if change and model.priors.table()["parameter"].equals(old.priors.table()["parameter"]):
        raise InputError("The model has that already.")
    if (model.emission.evidence != old.emission.evidence).any():
        raise InputError("Some steps lack a value that it needs.")
    # A search from the old states would not find those that pace or the daily rhythm set free.
    is_near = recipe.states == old.n_states and not (frees_states and not model.structure.held)
    mode = mode_near(model, near) if is_near else best_mode(model, seed)
    return _Tried(change, recipe, Scored.of(mode, blocks))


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


def _is_changed(tried: _Tried, base: _Tried) -> bool:
    """Whether an added memory would change the states, if they were searched for afresh and not held."""
    model = tried.mode.model
    if memory_of(model) is None or memory_of(base.mode.model) or model.n_states == 1:
        return False
    return bool(about_changed_states(best_mode(model, tried.mode.seed)))
