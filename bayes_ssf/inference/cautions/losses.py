"""Whether fixes were missed at random. If they were not, no treatment of the gaps makes the estimates right."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bayes_ssf.caution import Caution
from bayes_ssf.data.times import seconds_of
from bayes_ssf.data.tracks.steps import Steps, east_of, is_regular, n_intervals
from bayes_ssf.data.variables import Classes
from bayes_ssf.inference.fits.fit import Fit
from bayes_ssf.model.blocks import equal_runs

_LEVEL, _FEWEST_GAPS, _N_BLOCKS = 0.01, 20, 60
_LEAST_RATIO, _LEAST_DIFFERENCE = 1.5, 0.05  # a smaller contrast in the chance of a gap is not worth a warning
_N_PLACES, _RAREST_CLASS = 48, 0.005
_TOO_VAGUE = 0.2  # if a difference this large in the chance of a gap could hide, the test says little


@dataclass(frozen=True, eq=False)
class _Suspect:
    """Columns ``x[step, column]`` that may explain a gap. Their chances are compared at ``values[value, column]``.

    ``places`` puts each of those in words, and ``harm`` says what suffers.
    """

    x: np.ndarray
    values: np.ndarray
    places: list[str]
    harm: str
    serious: bool = True
    habitat: str = ""  # its name, if the formula estimates its selection
    # How far the estimates could be off. It takes the number of the worst value, and how many times likelier a fix is
    # to succeed at the best one: by the estimate, and at the limit of its interval.
    bound: Callable[[int, float, float], str] | None = None


def about_losses(fit: Fit) -> list[Caution]:
    steps = fit.model.choices.steps
    if not steps.interval:
        return []
    table = steps.table
    spans = pd.Series(n_intervals(steps))
    gap_follows = ((table["segment"].diff(-1) != 0) | (spans.shift(-1) > 1)).to_numpy()
    tested = (
        (table["animal"] == table["animal"].shift(-1)).to_numpy()
        & (spans == 1).to_numpy()
        & fit.model.emission.evidence
    )
    gap = gap_follows[tested]
    if min(gap.sum(), (~gap).sum()) < _FEWEST_GAPS:
        return []
    chances = fit.objective.smoothed(fit.centre())
    ahead = _places_ahead(steps, chances.argmax(axis=1), np.flatnonzero(tested & ~gap_follows))
    suspects = [*_by_state(chances, steps), *_by_habitat(fit, *ahead), _by_hour(fit)]
    found: dict[str, tuple[float, Caution]] = {}
    vague = []
    for suspect in suspects:
        x = suspect.x[tested]
        slopes, covariance, p_value = _regress(gap, x, table["animal"][tested])
        chance = np.clip(gap.mean() + (suspect.values - x.mean(axis=0)) @ slopes, 0, 1)
        low, high = chance.min(), chance.max()
        # Loss by the hour leaves each hour's estimates right, so it takes more to matter.
        least = _LEAST_DIFFERENCE * (1 if suspect.serious else 2)
        if p_value < _LEVEL / len(suspects) and high > max(_LEAST_RATIO * low, low + least):
            text = (
                f"Fixes are not missed at random: a gap is likeliest {suspect.places[chance.argmax()]} (about "
                f"{high:.0%} of steps, against {low:.0%} at the least). {suspect.harm}"
            )
            apart = suspect.values[chance.argmax()] - suspect.values[chance.argmin()]
            highs = np.minimum([high, high + 2 * (apart @ covariance @ apart) ** 0.5], 0.95)
            text += f" {suspect.bound(int(chance.argmax()), *(1 - low) / (1 - highs))}" if suspect.bound else ""
            if high > found.get(suspect.harm, (0, None))[0]:
                found[suspect.harm] = high, Caution("losses_not_random", text, suspect.serious)
        elif suspect.habitat and 3 * covariance[0, 0] ** 0.5 * np.ptp(suspect.values) > _TOO_VAGUE:
            vague.append((x.mean(), suspect))
    vague.sort(key=lambda pair: -pair[0])
    names = [suspect.habitat for _, suspect in vague if suspect.harm not in found]
    return [caution for _, caution in found.values()] + _about_untestable(names, gap.mean())


def _about_untestable(habitats: list[str], share: float) -> list[Caution]:
    if not habitats or share < _LEAST_DIFFERENCE:
        return []
    names = ", ".join(habitats[:3]) + f" and {len(habitats) - 3} more" * (len(habitats) > 3)
    text = (
        f"A gap follows {share:.0%} of the steps, and the track cannot show whether fixes are lost more often in "
        f"{names}: the patches are too small or too rare. Losing a fifth more of the fixes in a habitat lowers its "
        "coefficient by about 0.2. Collars left in each habitat would tell."
    )
    return [Caution("losses_untestable", text)]


def _by_state(chances: np.ndarray, steps: Steps) -> Iterator[_Suspect]:
    if (n_states := chances.shape[1]) > 1:
        places = [f"after state {state + 1}" for state in range(n_states)]
        harm = "That state's occupancy and stays are probably too low, and the switching is biased."

        def bound(state: int, ratio: float, at_worst: float) -> str:
            share = chances[:, state].mean()
            return (
                f"It has {share:.0%} of the steps that were recorded. If all those lost in gaps of up to a day were "
                f"in it, it would have {1 - (1 - share) * _share_recorded(steps):.0%}."
            )

        yield _Suspect(chances[:, 1:], np.eye(n_states)[:, 1:], places, harm, bound=bound)


def _share_recorded(steps: Steps) -> float:
    table = steps.table
    missed = (table["start_time"] - table.groupby("animal")["end_time"].shift()).dt.total_seconds()
    recorded = (table["end_time"] - table["start_time"]).dt.total_seconds().sum()
    return float(recorded / (recorded + missed[missed <= max(86_400, 3 * (steps.interval or 0))].sum()))


def _of_selection(place: int, ratio: float, at_worst: float) -> str:
    """A step is seen only if its last fix succeeds, so the chance of that multiplies the selection."""
    about, most = np.log([ratio, at_worst])
    return f"The log of its relative selection there is too low by about {about:.2f}, and by {most:.2f} at most."


def _by_hour(fit: Fit) -> _Suspect:
    hour = fit.model.choices.steps.table["end_time"].dt.tz_convert(fit.model.structure.timezone).dt.hour.to_numpy()
    waves = np.column_stack([wave(k * np.pi * hour / 12) for k in (1, 2) for wave in (np.cos, np.sin)])
    hours, first = np.unique(hour, return_index=True)
    harm = "The time budget and selection speak more for the other hours, unless the model has the hour in it."
    return _Suspect(waves, waves[first], [f"around {each}:00" for each in hours], harm, serious=False)


def _places_ahead(steps: Steps, state: np.ndarray, followed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the fix after each step might be, ``[step, place]``: by the moves that ``followed`` steps in its state.

    The habitat at the last fix says little of that at the missing one, unless patches are larger than steps.
    """
    table, rng = steps.table, np.random.default_rng(0)
    followed = followed[is_regular(steps)[followed + 1]]
    donors = np.empty((len(table), _N_PLACES), int)
    for k in np.unique(state):
        alike = followed[state[followed] == k]
        donors[state == k] = rng.choice(alike if len(alike) else followed, ((state == k).sum(), _N_PLACES)) + 1
    length = table["length"].to_numpy()[donors]
    heading = (table["heading"].to_numpy() + east_of(steps))[:, None] + table["turn"].to_numpy()[donors]
    x, y = table[["x_end"]].to_numpy(), table[["y_end"]].to_numpy()
    return x + length * np.cos(heading), y + length * np.sin(heading)


def _by_habitat(fit: Fit, x: np.ndarray, y: np.ndarray) -> Iterator[_Suspect]:
    model, landscape = fit.model, fit.model.choices.landscape
    seconds = seconds_of(model.choices.steps.table["start_time"])
    for name, layer in landscape.rasters.items():
        cells = layer.sample(x, y, landscape.crs, seconds)
        harm = f"Selection of {name} is biased against where fixes are lost."
        is_fitted = name in model.structure.encoder.variables
        if layer.labels is None and name not in model.structure.encoder.class_variables:
            ranks = pd.Series(cells.ravel()).rank(pct=True)
            ends = np.array([[0.05], [0.95]] if ranks.nunique() > 2 else [[ranks.min()], [ranks.max()]])
            places = [f"where {name} is low", f"where {name} is high"]
            mean = _mean_of_known(ranks.to_numpy().reshape(cells.shape))
            yield _Suspect(mean, ends, places, harm, habitat=name * is_fitted, bound=_of_selection)
            continue
        for label, codes in Classes(cells, layer.labels or {}).present().items():
            share = _mean_of_known(np.where(np.isnan(cells), np.nan, np.isin(cells, codes)))
            if _RAREST_CLASS < share.mean() < 1 - _RAREST_CLASS:
                places = [f"outside {name} {label}", f"in {name} {label}"]
                yield _Suspect(
                    share,
                    np.array([[0], [1]]),
                    places,
                    harm,
                    habitat=f"{name} {label}" * is_fitted,
                    bound=_of_selection,
                )


def _mean_of_known(values: np.ndarray) -> np.ndarray:
    """``[step, 1]``. A step with none gets the mean of all."""
    means = pd.DataFrame(values).mean(axis=1)
    return np.asarray(means.fillna(means.mean()).fillna(0))[:, None]


def _regress(gap: np.ndarray, x: np.ndarray, animal: pd.Series) -> tuple[np.ndarray, np.ndarray, float]:
    """The slopes of the chance of a gap, their covariance, and the p-value that it differs at all.

    Collars differ, so only differences within animals count. Gaps come in runs, so the errors are by block, unless
    those are smaller than independent gaps would give.
    """
    both = pd.DataFrame(np.column_stack([gap, x]).astype(float))
    centred = (both - both.groupby(animal.to_numpy()).transform("mean")).to_numpy()
    basis, sizes, directions = np.linalg.svd(centred[:, 1:], full_matrices=False)
    varies = sizes > 1e-6 * len(gap) ** 0.5
    if not (n := int(varies.sum())):
        return np.zeros(x.shape[1]), np.full((x.shape[1],) * 2, np.inf), 1.0
    basis, to_slopes = basis[:, varies], directions[varies].T / sizes[varies]
    effects = basis.T @ centred[:, 0]
    blocks = equal_runs(np.ones(len(gap), bool), min(_N_BLOCKS, len(gap)))
    sums = blocks.sums(basis * (centred[:, 0] - basis @ effects)[:, None])
    variances, axes = np.linalg.eigh(sums.T @ sums)
    covariance = (axes * np.maximum(variances, centred[:, 0].var())) @ axes.T
    hotelling = effects @ np.linalg.pinv(covariance) @ effects
    p_value = fdtrc(n, len(blocks) - n, hotelling * (len(blocks) - n) / len(blocks) / n)
    return to_slopes @ effects, to_slopes @ covariance @ to_slopes.T, float(p_value)
