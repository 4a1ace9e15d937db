"""Whether the steps tell the known behaviours apart, when their labels are held out."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayes_ssf.caution import Caution
from bayes_ssf.data.tracks.steps import is_regular
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.inference.search.information import Information
from bayes_ssf.inference.search.optimise import climb, inverse_root
from bayes_ssf.threads import thread_map

_N_FOLDS, _N_RUNS, _MOST_ITERATIONS = 4, 12, 100
_LEAST_AUC = 0.7
_FEWEST_STEPS, _LARGEST_RATIO = 10, 3.0  # to compare two mean steps, and their ratio
_measured: WeakKeyDictionary[Fit, pd.DataFrame] = WeakKeyDictionary()


def area_under_curve(score: np.ndarray, is_case: np.ndarray) -> float:
    """The chance that a case scores higher than another step does."""
    n, m = is_case.sum(), (~is_case).sum()
    return float((pd.Series(score).rank().to_numpy()[is_case].sum() - n * (n + 1) / 2) / (n * m)) if n and m else np.nan


def held_out_labels(fit: Fit) -> pd.DataFrame | None:
    """For each ``state`` that has labels: how many, the share ``found`` again, and the ``auc`` against the other labels
    or, if there are none, all other steps. The labels are cut into runs, and each is predicted by a fit without it."""
    if (known := fit.model.structure.known) is None or fit in _measured:
        return _measured.get(fit)
    states, main = known.states_of(fit.model.choices.steps), fit.main_optimum()
    allowed = known.allowed(fit.model.choices.steps)
    is_labelled = ((states >= 0) | ~allowed.all(axis=1)) & fit.model.emission.evidence
    fold = np.maximum(is_labelled.cumsum() - 1, 0) * _N_RUNS // max(is_labelled.sum(), 1) % _N_FOLDS
    root = inverse_root(Information(fit.objective, main.theta).bounded)

    def predicted(number: int) -> np.ndarray:
        blind = replace(fit.objective, labels_hidden=fold == number)
        return np.asarray(
            blind.smoothed(climb(blind.value_and_gradient, main.theta, root, _MOST_ITERATIONS, 0.05))
            * (fold == number)[:, None]
        )

    chances, rows = np.sum(thread_map(predicted, range(_N_FOLDS)), axis=0), []
    for k in np.unique(states[is_labelled & (states >= 0)]):
        own, others = is_labelled & (states == k), is_labelled & ~allowed[:, k]
        among = own | others | ~others.any()
        rows.append(
            (
                k + 1,
                own.sum(),
                (chances[own].argmax(axis=1) == k).mean(),
                area_under_curve(chances[among, k], own[among]),
            )
        )
    _measured[fit] = pd.DataFrame(rows, columns=["state", "labels", "found", "auc"])
    return _measured[fit]


def about_labels(fit: Fit) -> list[Caution]:
    return _about_unlike_steps(fit) + _about_telling(fit)


def _about_unlike_steps(fit: Fit) -> list[Caution]:
    """A behaviour that has no state of its own is put in some other, whatever that one's labels say."""
    if (known := fit.model.structure.known) is None:
        return []
    steps, cautions = fit.model.choices.steps, []
    length, states = steps.table["length"].to_numpy(), known.states_of(steps)
    counts = np.isfinite(length) & is_regular(steps)
    for k, chances in enumerate(fit.objective.smoothed(fit.centre()).T):
        weights = [((states == k) * 1.0)[counts], (chances * (states < 0))[counts]]
        if min(each.sum() for each in weights) < _FEWEST_STEPS:
            continue
        labelled, others = (np.average(length[counts], weights=each) for each in weights)
        if max(labelled, others) > _LARGEST_RATIO * min(labelled, others):
            text = (
                f"State {k + 1} is not the behaviour that was labelled: its labelled steps average {labelled:,.0f} m, "
                f"and its other steps {others:,.0f} m. It has taken in something that has no label. Give that a state "
                f"of its own, with `n_states={fit.model.n_states + 1}`."
            )
            cautions.append(Caution("labels_unlike_state", text, True))
    return cautions


def _about_telling(fit: Fit) -> list[Caution]:
    if (table := held_out_labels(fit)) is None or not table["auc"].min() < _LEAST_AUC:
        return []
    worst = table.loc[table["auc"].idxmin()]
    text = (
        f"The steps hardly tell state {worst['state']:.0f} from the others: on labels that were held out the area "
        f"under the ROC curve is {worst['auc']:.2f}, where 0.5 is chance. So the states of the unlabelled steps are "
        "little more than guesses. A stream, such as activity, may help."
    )
    return [Caution("labels_not_told", text, True)]
