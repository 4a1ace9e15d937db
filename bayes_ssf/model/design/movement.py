"""Which coefficients make up the gamma and von Mises distributions of movement.

They are recognised by their values, not their names, so ``I(-step)``, ``step``, ``scale(sl_)`` and a
precomputed ``log_sl_`` all count. An interaction with something that a whole choice set shares, such as
``log(step):night``, makes the distribution differ from step to step.
"""

from dataclasses import dataclass

import numpy as np

from bayes_ssf.data.choices.choices import Baseline, Choices
from bayes_ssf.data.room import chunks
from bayes_ssf.data.tracks.steps import is_regular
from bayes_ssf.data.variables import Variable, array_of, take
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.formula.terms import Term
from bayes_ssf.model.design.long_steps import is_for_long_steps
from bayes_ssf.model.design.lookups import choice_lookup, names_where

_SAMPLE_STEPS, _SAMPLE_CHOICES = 20_000, 24


@dataclass(frozen=True)
class Movement:
    """Each of gamma ``shape``, ``rate`` per metre, ``kappa`` and ``kappa_sin`` as an intercept followed by a
    weight for each coefficient; None where the formula does not define it. Every field is plain JSON.

    ``pair`` holds the columns that are log length and length alone, if there is one of each. ``kind`` is
    "length", "angle" or "habitat" for each column. ``why_not`` explains a missing gamma distribution.

    ``part_of`` names the parameter that each column adds to, or is empty. The weight of a column among the
    ``interactions`` is an average over the steps.
    """

    shape: list[float] | None
    rate: list[float] | None
    kappa: list[float] | None
    kappa_sin: list[float] | None
    pair: list[int] | None
    kind: list[str]
    why_not: str | None
    part_of: list[str]
    interactions: list[int]


def combine(weights: list[float] | None, beta: np.ndarray) -> np.ndarray:
    assert weights is not None
    return np.asarray(weights[0] + beta @ np.array(weights[1:]))


def gamma_mean(shape: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Metres; NaN where the two do not make a distribution."""
    return np.divide(shape, rate, out=np.full(shape.shape, np.nan), where=(shape > 0) & (rate > 0))


def typical_mean(movement: Movement, beta: np.ndarray) -> np.ndarray:
    """The mean step, with whatever interacts with length at its average."""
    return gamma_mean(combine(movement.shape, beta), combine(movement.rate, beta))


def _slopes(x: np.ndarray, basis: np.ndarray, usable: np.ndarray) -> tuple[float, bool] | None:
    """If within each set ``x`` is a multiple of ``basis``: the mean multiple, and whether all are equal."""
    x, basis = ((values - values[:, :1]) * usable for values in (x, basis))
    norm = (basis**2).sum(axis=1)
    x = x[norm > 0]
    basis = basis[norm > 0]
    norm = norm[norm > 0]
    if not len(norm):
        return None
    slope = (x * basis).sum(axis=1) / norm
    tolerance = 1e-6 * ((x**2).sum(axis=1) / norm).sum()
    mean = float(slope.mean())
    if not tolerance or (((x - slope[:, None] * basis) ** 2).sum(axis=1) / norm).sum() > tolerance:
        return None
    equal = bool(((slope - mean) ** 2).sum() <= tolerance)
    # Any two points lie on a line, so sets that small prove nothing unless they agree.
    return (mean, equal) if equal or np.median(usable.sum(axis=1)) > 2 else None


def _some_choices(
    encoder: Encoder, choices: Choices, zone: str, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """For a few choices of these steps: the columns, which choices are usable, and what each parameter multiplies."""
    picked = np.unique(np.linspace(0, choices.n_controls, _SAMPLE_CHOICES).astype(int))
    whole = choice_lookup(choices, zone, rows)
    cells = np.ix_(rows, picked)
    x, usable = encoder.encode(lambda name: _thin(whole(name), picked), np.isfinite(choices.offset[cells]))
    for known in (choices.length, choices.turn):
        if known is not None:
            usable = usable & np.isfinite(known[cells])
    usable = usable & usable[:, :1]

    bases: dict[str, np.ndarray] = {}
    if choices.length is not None:
        length = np.where(usable, choices.length[cells], 1).astype(float)
        bases |= {"shape": np.log(length), "rate": -length}
    if choices.turn is not None:
        turn = np.where(usable, choices.turn[cells], 0).astype(float)
        bases |= {"kappa": np.cos(turn), "kappa_sin": np.sin(turn)}
    return x, usable, bases


def weights_by_step(movement: Movement, encoder: Encoder, choices: Choices, zone: str) -> np.ndarray:
    """``[step, interaction]``: each step's own weight for each of the interactions; NaN where it gives no evidence."""
    weights = np.empty((len(choices), len(movement.interactions)))
    for rows in chunks(len(choices), _SAMPLE_CHOICES):
        x, usable, bases = _some_choices(encoder, choices, zone, np.arange(rows.start, rows.stop))
        for i, p in enumerate(movement.interactions):
            column, basis = ((values - values[:, :1]) * usable for values in (x[p], bases[movement.part_of[p]]))
            with np.errstate(invalid="ignore"):
                weights[rows, i] = (column * basis).sum(axis=1) / (basis**2).sum(axis=1)
    return weights


def find_movement(encoder: Encoder, choices: Choices, zone: str) -> Movement:
    regular = np.flatnonzero(is_regular(choices.steps))
    rows = regular[np.unique(np.linspace(0, len(regular) - 1, _SAMPLE_STEPS).astype(int))]
    x, usable, bases = _some_choices(encoder, choices, zone, rows)
    sources = {"length": {"step"}, "angle": {"turn"}}
    for role, name in choices.aliases.items():
        sources["length" if role == "step" else "angle"].add(name)

    weights = {name: np.zeros(len(x)) for name in ("shape", "rate", "kappa", "kappa_sin")}
    alone: dict[str, list[int]] = {name: [] for name in weights}
    unexplained: dict[str, list[str]] = {"length": [], "angle": []}
    of_movement = set(names_where(choices, lambda each: each.is_movement))
    kind, part_of = [], []
    interactions: list[int] = []
    for p, column in enumerate(encoder.columns):
        uses = column.term.variables
        matches = ((name, _slopes(x[p], basis, usable)) for name, basis in bases.items())
        name, found = next(((name, found) for name, found in matches if found), ("", None))
        part_of.append(name)
        if found:
            weights[name][p], same_at_every_step = found
            (alone[name] if same_at_every_step else interactions).append(p)
        elif not is_for_long_steps(column.term):
            for role in unexplained:
                unexplained[role] += [column.name] * bool(uses & sources[role])
        if name in ("shape", "rate") or uses & sources["length"]:
            kind.append("length")
        else:
            kind.append("angle" if name or uses & of_movement or uses & sources["angle"] else "habitat")

    for role in unexplained:
        moving = (text for text in encoder.formula.offsets if Term((text,)).variables & sources[role])
        unexplained[role] += [f"offset({text})" for text in moving]

    base = choices.baseline
    why_not = _why_no_gamma(choices, base, "rate" in part_of, unexplained["length"])
    has_turn = base.kappa is not None and not unexplained["angle"]
    has_turn = has_turn and bool(base.kappa or weights["kappa"].any() or weights["kappa_sin"].any())

    def listed(intercept: float | None, name: str, wanted: bool) -> list[float] | None:
        return [float(intercept or 0), *weights[name].tolist()] if wanted else None

    paired = not why_not and len(alone["shape"]) == len(alone["rate"]) == 1
    return Movement(
        listed(base.shape, "shape", not why_not),
        listed(base.rate, "rate", not why_not),
        listed(base.kappa, "kappa", has_turn),
        listed(0, "kappa_sin", has_turn and bool(weights["kappa_sin"].any())),
        alone["shape"] + alone["rate"] if paired else None,
        kind,
        why_not,
        part_of,
        interactions,
    )


def _thin(variable: Variable, picked: np.ndarray) -> Variable:
    return variable if array_of(variable).shape[1] == 1 else take(variable, np.s_[:, picked])


def _why_no_gamma(choices: Choices, base: Baseline, has_rate: bool, unexplained: list[str]) -> str | None:
    if choices.length is None:
        return "There is no movement summary: the table has no column of step lengths (see `length=`)."
    if base.shape is None:
        return (
            "There is no movement summary: the table does not record the distribution that its controls came "
            "from, and the coefficients only adjust that. Give amt's tentative parameters with "
            "`tentative_gamma=(SHAPE, SCALE)` and `tentative_kappa=`."
        )
    if unexplained or not (base.rate or has_rate):
        cause = f"With {unexplained[0]}" if unexplained else "With no term such as I(-step)"
        return (
            f"{cause}, step lengths are not gamma distributed. mean_step is the mean of the observed steps, "
            "each weighted by its probability of being in the state."
        )
    return None
