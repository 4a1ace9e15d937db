"""Making an expansion that is not close read more of the controls, until it is."""

import numpy as np

from bayes_ssf.data.room import is_comfortable
from bayes_ssf.inference.expansion.likelihood import MOST_ERROR, MOST_TO_REWEIGHT, Likelihood, error_of
from bayes_ssf.inference.objective import Objective
from bayes_ssf.inference.pieces import map_pieces

_MARGIN = 0.7  # on an error that is only foreseen
_N_MERGED, _SHARE_EXACT = 8, 0.25
_N_WORST = 10


def refine(likelihood: Likelihood, thetas: np.ndarray, modes: np.ndarray) -> tuple[Likelihood | None, float]:
    """The quickest expansion that promises to do, to judge by some ``thetas``, and the error foreseen.

    Classes are kept exact first. Next each step's controls are merged into a few, which are read. If one kind of step
    is at fault, as those that span gaps may be, the steps that are served worst are made exact instead.
    """
    objective, model = likelihood.objective, likelihood.objective.model
    exact = likelihood.exact(thetas)
    tried = [(likelihood, error_of(exact - likelihood.sampled(thetas, modes)))]
    # With many classes, any other expansion costs more than reweighting does.
    if likelihood.by_class and tried[0][1] <= _MARGIN * MOST_TO_REWEIGHT:
        return tried[0]
    if tried[0][1] > _MARGIN * MOST_ERROR and len(model.class_columns) and not likelihood.by_class:
        by_class = likelihood.expanded(likelihood.centres, by_class=True)
        tried.append((by_class, error_of(exact - by_class.sampled(thetas, modes))))
    centres = likelihood.centres[modes]
    moves = (objective.beta(theta) - objective.beta(centre) for theta, centre in zip(thetas, centres, strict=True))
    sd = np.sqrt(sum(np.square(each) for each in moves) / len(thetas))
    for n_merged, share in ((_N_MERGED, 0.0), (0, _SHARE_EXACT)):
        # Reading a share of the steps costs more than reweighting does.
        if tried[-1][1] <= _MARGIN * (MOST_TO_REWEIGHT if share else MOST_ERROR):
            break
        share_read = share + model.layout.process.n_regimes * n_merged / model.choices.n_controls
        if not is_comfortable(int(share_read * len(likelihood.centres) * model.emission.data.nbytes)):
            break
        is_exact = np.zeros(len(model.choices), bool)
        if share:
            misfit = _misfit(tried[-1][0], thetas, modes, exact)
            is_exact[np.argsort(misfit)[-round(share * len(misfit)) :]] = True
        in_part = likelihood.in_part(sd, is_exact, n_merged)
        tried.append((in_part, error_of(exact - in_part.sampled(thetas, modes))))
    if tried[-1][1] <= _MARGIN * MOST_ERROR:
        return tried[-1]
    usable = (each for each in tried if each[1] <= _MARGIN * MOST_TO_REWEIGHT)
    return next(usable, (None, min(error for _, error in tried)))


def _misfit(likelihood: Likelihood, thetas: np.ndarray, modes: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """``[step]``: how far its log probability is from the exact one, where the whole is furthest."""
    objective, differences = likelihood.objective, exact - likelihood.sampled(thetas, modes)
    worst = np.argsort(np.abs(differences - np.median(differences)))[-_N_WORST:]
    group = objective.model.chain.group
    logp = np.array([likelihood.expansions[modes[i]].logp(objective.beta(thetas[i]), group) for i in worst])
    pieces = map_pieces(
        _squared_differences,
        objective,
        lambda piece: (piece.own(thetas[worst]), logp[:, piece.rows]),
        likelihood.executor,
    )
    return np.asarray(np.nan_to_num(np.concatenate(list(pieces)), nan=np.inf))


def _squared_differences(objective: Objective, thetas: np.ndarray, expanded: np.ndarray) -> np.ndarray:
    total = np.zeros(expanded.shape[1])
    for theta, near in zip(thetas, expanded, strict=True):
        logp = objective.logp(theta)
        weight = (objective.filter(theta, logp).weights() + objective.filter(theta, near).weights()) / 2
        total += ((logp - near) ** 2 * weight).sum(axis=1)
    return total
