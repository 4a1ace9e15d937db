"""Where the control steps go, and the offset that corrects for putting them there."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit, logit

from bayes_ssf.data.tracks.steps import wrap
from bayes_ssf.errors import InputError

SCHEMES = ("lattice", "uniform", "exponential", "gamma")

# The lattice's tail reaches absurd lengths, where no fitted distribution has any weight. Controls past
# this multiple of the longest observed step are left out.
_REACH = 20


@dataclass(frozen=True)
class Scheme:
    """A way to place controls. Lengths are in metres.

    ``parameters`` are, for the lattice, the location and scale of log length and the longest control; for
    uniform controls the longest; for exponential and gamma ones the shape and the mean.
    """

    name: str
    n_controls: int
    parameters: tuple[float, ...]


def fit_scheme(name: str, n_controls: int, lengths: np.ndarray, control_length: float | None = None) -> Scheme:
    """Fit a scheme to the observed, positive ``lengths``."""
    if name not in SCHEMES:
        raise InputError(f"`controls=` must be one of {', '.join(SCHEMES)}, not {name!r}.")
    if n_controls < 1:
        raise InputError(f"`n_controls=` must be at least 1, not {n_controls}.")
    if control_length is not None and (name == "lattice" or not 0 < control_length < np.inf):
        raise InputError("`control_length=` is a positive number of metres, for controls other than the lattice.")
    logs = np.log(lengths)
    if len(lengths) < 2:
        raise InputError(f"Too few steps: {len(lengths)} with a length and a turn.")
    if logs.std() < 1e-6:
        raise InputError("Every step has the same length, so there is no distribution of lengths to fit.")
    if name == "lattice":
        parameters = [logs.mean(), logs.std(), _REACH * lengths.max()]
    elif name == "uniform":
        parameters = [control_length or 1.05 * lengths.max()]
    else:
        # Minka's approximation to the maximum likelihood shape.
        s = np.log(lengths.mean()) - logs.mean()
        shape = (3 - s + np.sqrt((s - 3) ** 2 + 24 * s)) / (12 * s) if name == "gamma" else 1
        parameters = [shape, control_length or lengths.mean()]
    return Scheme(name, int(n_controls), tuple(float(value) for value in parameters))


def fibonacci_from(n: int) -> int:
    """The first Fibonacci number that is at least ``n``."""
    before, number = 1, 2
    while number < n:
        before, number = number, before + number
    return number


@lru_cache
def lattice_generator(n: int) -> int:
    """The multiplier of a good rank-1 lattice of ``n`` points: for a Fibonacci number, the one before it."""
    if fibonacci_from(n) == n:
        return fibonacci_from(n + 1) - n
    # Otherwise minimise the worst-case error for smooth periodic integrands, near the golden section.
    golden = round(n * 0.618)
    candidates = [g for g in range(max(n // 2, golden - 500), min(n, golden + 500)) if math.gcd(g, n) == 1]
    j = np.arange(n)
    bernoulli = (j / n) ** 2 - j / n + 1 / 6
    return min(candidates, key=lambda g: round(float(bernoulli @ bernoulli[j * g % n]), 12))


def lattice(n: int, quantile: np.ndarray, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ``[step, n]`` lattice of (quantile, angle) that has each step's given point as its first."""
    j = np.arange(n)
    quantiles = np.clip((quantile[:, None] + j / n) % 1, 1e-12, 1 - 1e-12)
    return quantiles, wrap(angle[:, None] + 2 * np.pi * (j * lattice_generator(n) % n) / n)


def log_logistic(scheme: Scheme, quantiles: np.ndarray) -> np.ndarray:
    """Lengths at quantiles of the lattice's distribution, no longer than its reach."""
    location, scale, reach = scheme.parameters
    return np.exp(np.minimum(location + scale * logit(quantiles), np.log(reach) + 1e-6))


def offsets(scheme: Scheme, lengths: np.ndarray) -> np.ndarray:
    """Minus the scheme's log density of ``lengths`` and a uniform angle."""
    if scheme.name == "lattice":
        location, scale, reach = scheme.parameters
        logs = np.log(lengths)
        z = np.abs(logs - location) / scale
        density = np.where(lengths > reach, np.inf, -z - 2 * np.log1p(np.exp(-z)) - logs - np.log(scale))
    elif scheme.name == "uniform":
        density = np.full(lengths.shape, -np.log(scheme.parameters[0]))
    else:
        shape, mean = scheme.parameters
        rate = shape / mean
        density = shape * np.log(rate) - math.lgamma(shape) + (shape - 1) * np.log(lengths) - rate * lengths
    return np.asarray(np.log(2 * np.pi) - density)


def place(
    scheme: Scheme, length: np.ndarray, turn: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lengths, turns and offsets ``[step, choice]``, with the observed step as choice 0.

    A step with no length or turn is given a stand-in, and its whole set is masked.
    """
    usable = (length > 0) & np.isfinite(turn)
    length = np.where(usable, length, 1.0)
    turn = np.where(usable, turn, 0.0)
    size = (len(length), scheme.n_controls + 1)
    if scheme.name == "lattice":
        location, scale, _ = scheme.parameters
        quantiles, turns = lattice(size[1], expit((np.log(length) - location) / scale), turn)
        lengths = log_logistic(scheme, quantiles)
    else:
        turns = rng.uniform(-np.pi, np.pi, size)
        if scheme.name == "uniform":
            lengths = scheme.parameters[0] * (1 - rng.random(size))
        else:
            shape, mean = scheme.parameters
            lengths = np.maximum(rng.gamma(shape, mean / shape, size), 1e-30)
    lengths[:, 0], turns[:, 0] = length, turn
    return lengths, turns, np.where(usable[:, None], offsets(scheme, lengths), -np.inf)
