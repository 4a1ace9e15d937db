"""The decisions that are made without any habitat: pace, the daily rhythm, the states, memory and the animals."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_ssf.analysis.held_out import LEAST_GAIN, N_FOLDS, Scored
from bayes_ssf.analysis.suggestions.distinct import Distinctness, distinctness, has_rival, shares_of
from bayes_ssf.choosing.decisions import REFUSED, SKIPPED, TAKEN, Decisions
from bayes_ssf.data.covariates.memory.familiarity import NAME as FAMILIARITY
from bayes_ssf.data.tracks.steps import mean_duration
from bayes_ssf.errors import SSFError
from bayes_ssf.inference.advice import DAILY, PACED, plus, why_not_daily, why_not_paced
from bayes_ssf.inference.cautions.animals import differing_entries
from bayes_ssf.inference.cautions.returns import about_returns
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.holding import held_to
from bayes_ssf.inference.refits import agreement, another_model, best_mode, mode_near
from bayes_ssf.model.blocks import FEWEST_ANIMALS, blocks_of_time
from bayes_ssf.model.model import Model, memory_of
from bayes_ssf.model.parameters.layout import MEAN
from bayes_ssf.record import counted

SEED = 1  # of every search that a decision rests on, so that the user's seed changes only the final fit
HOLD = "hold the states"
STATE_COLUMNS = ["states", "gain_per_step", "se", "mean_steps", "shares", "stays_hours", "halves_agree", "verdict"]
_MOST_STATES, _STARTS_PER_STATE = 4, {2: 5, 3: 2}
_GAINS, NO_GAIN = "it clearly predicts held-out blocks better", "it does not clearly predict held-out blocks better"


def searched(model: Model) -> Fit:
    """With many states EM crawls, so it hands over sooner to quasi-Newton steps."""
    return best_mode(model, SEED, _STARTS_PER_STATE.get(model.n_states, 1), 0.01 if model.n_states < 3 else 0.3)


def plain_start(model: Model) -> Scored:
    return Scored.of(searched(model), blocks_of_time(model.choices.steps, model.emission.evidence, N_FOLDS))


def with_pace_and_rhythm(current: Scored, log: Decisions) -> Scored:
    """Each gets a search of its own, since it may free the states from standing in for it."""
    additions: list[tuple[str, str, str, Callable[[Model], str | None]]] = [
        (PACED, "formula", PACED, why_not_paced),
        (f"{DAILY} in switching", "transition_formula", DAILY, why_not_daily),
    ]
    for change, formula, terms, why_not in additions:
        model = current.mode.model
        if why := why_not(model):
            log.add(change, SKIPPED, why)
            continue
        try:
            changed = another_model(model, **{formula: plus(getattr(model, formula), terms)})
            tried = Scored.of(searched(changed), current.blocks)
        except SSFError as error:
            log.add(change, SKIPPED, str(error))
            continue
        # These terms do no harm where they are not needed, so the gain need not be clear in every block.
        gains = tried.gain_over(current)[0] > LEAST_GAIN
        reason = "it predicts held-out blocks better" if gains else "it does not predict held-out blocks better"
        log.weighed(change, TAKEN if gains else REFUSED, reason, tried, current)
        current = tried if gains else current
    return current


def with_number_of_states(current: Scored, log: Decisions, is_fixed: bool) -> Scored:
    """The most states that are distinct. Failing that, two that are only unsteady, and failing that, one."""
    model, found = current.mode.model, dict[int, tuple[Scored, Distinctness]]()
    rows: dict[int, dict[str, Any]] = {}
    for n_states in [model.n_states] if is_fixed else range(1, _MOST_STATES + 1):
        changes: dict[str, Any] = {"states": n_states} | ({"transition_formula": "1"} if n_states == 1 else {})
        try:
            is_new = n_states != model.n_states
            tried = Scored.of(searched(another_model(model, **changes)), current.blocks) if is_new else current
        except SSFError as error:
            rows[n_states] = {"states": n_states, "verdict": f"Could not be fitted. {error}"}
            continue
        fewer = found.get(n_states - 1, (None,))[0]
        is_better = fewer is None or tried.beats(fewer)
        distinct = distinctness(tried.mode, current.blocks) if is_better else Distinctness(NO_GAIN)
        found[n_states], rows[n_states] = (tried, distinct), _described(tried, fewer, distinct)
    clean = [n for n, (_, each) in found.items() if not (each.fault or each.doubt)]
    chosen = model.n_states if is_fixed else max(clean, default=1)
    chosen = 2 if chosen == 1 and not is_fixed and not found[2][1].fault else chosen
    rows[chosen]["verdict"] = f"Chosen. {rows[chosen]['verdict']}".strip()
    log.states_tried = list(rows.values())
    if is_fixed:
        log.add("another number of states", SKIPPED, "you set the number")
        return current
    reason = "the most that are distinct." if chosen in clean else f"they are distinct, but {found[2][1].doubt}."
    if beyond := rows.get(chosen + 1):
        reason += f" With {chosen + 1}, {beyond['verdict'][0].lower()}{beyond['verdict'][1:]}"
    if chosen == 1 and model.transition_formula != "1":
        reason += f" One state has no switching, so {DAILY} is dropped."
    if chosen == model.n_states:
        log.add(counted(chosen, "state"), TAKEN, reason)
    else:
        log.weighed(counted(chosen, "state"), TAKEN, reason, found[chosen][0], current)
    return found[chosen][0]


def _described(tried: Scored, fewer: Scored | None, distinct: Distinctness) -> dict[str, Any]:
    mode, n_states = tried.mode, tried.mode.model.n_states
    gain, se = np.divide(tried.gain_over(fewer), mode.model.emission.evidence.sum()) if fewer else (np.nan, np.nan)
    stays = mode.summary().query("parameter == 'dwell_steps'")["estimate"] * mean_duration(mode.model.choices.steps)
    verdict = distinct.fault or distinct.doubt or "distinct" * (n_states > 1)
    return {
        "states": n_states,
        "gain_per_step": gain,
        "se": se,
        "mean_steps": "; ".join(f"{mean:.0f}" if mean >= 10 else f"{mean:.2g}" for mean in mode.mean_steps_taken),
        "shares": "; ".join(f"{share:.0%}" for share in shares_of(mode)),
        "stays_hours": "; ".join(f"{stay / 3600:.3g}" for stay in stays.dropna()),
        "halves_agree": distinct.halves,
        "verdict": verdict and f"{verdict[0].upper()}{verdict[1:]}.",
    }


def with_familiarity(current: Scored, log: Decisions) -> Scored:
    """With the states held, if it would change them."""
    model = current.mode.model
    try:
        changed = another_model(model, formula=plus(model.formula, FAMILIARITY))
        if memory_of(changed) is None:
            log.add(FAMILIARITY, SKIPPED, "you have a variable of your own by that name")
            return current
        tried = Scored.of(searched(changed), current.blocks)
    except SSFError as error:
        log.add(FAMILIARITY, SKIPPED, str(error))
        return current
    gains, returns = tried.beats(current), bool(about_returns(current.mode))
    reason = _GAINS if gains else "a score test shows that the animal returns" if returns else NO_GAIN
    if not (gains or returns):
        log.weighed(FAMILIARITY, REFUSED, reason, tried, current)
        return current
    log.weighed(FAMILIARITY, TAKEN, f"{reason}. It has {memory_of(changed)}", tried, current)
    if model.n_states == 1:
        return tried
    if agreement(tried.mode, current.mode)[1] and not has_rival(tried.mode):
        log.add(HOLD, REFUSED, f"{FAMILIARITY} leaves the states as they were")
        return tried
    held = mode_near(held_to(changed, current.mode), current.mode)
    log.add(
        HOLD,
        TAKEN,
        f"{FAMILIARITY} would change what the states are, or leave them in doubt",
        share_kept=agreement(held, current.mode)[0],
        mode=held,
    )
    return Scored.of(held, current.blocks)


def with_effects_by_animal(current: Scored, log: Decisions, method: str, has_smooths: bool) -> Scored:
    change, mode = "movement by animal", current.mode
    model, layout = mode.model, mode.objective.layout
    if len(model.choices.steps.animals) < FEWEST_ANIMALS or method == "map":
        why = "MAP cannot fit it" if method == "map" else f"it needs {FEWEST_ANIMALS} animals or more"
        log.add(change, SKIPPED, why)
        return current
    if has_smooths:
        log.add(change, SKIPPED, "it cannot be fitted beside s()")
        return current
    if not (differing := {layout.keys[entry] for entry in differing_entries(mode)} & {MEAN, "cos(turn)"}):
        log.add(change, REFUSED, "the animals do not clearly differ in their mean steps or their turns")
        return current
    terms = " + ".join(["I(-step)"] * (MEAN in differing) + ["cos(turn)"] * ("cos(turn)" in differing))
    tried = Scored.of(
        mode_near(another_model(model, formula=f"{model.formula} + ({terms} | animal)"), mode), current.blocks
    )
    gains = tried.beats(current)
    log.weighed(f"({terms} | animal)", TAKEN if gains else REFUSED, _GAINS if gains else NO_GAIN, tried, current)
    return tried if gains else current
