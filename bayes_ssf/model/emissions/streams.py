"""A column, such as activity, with its own distribution in each state. A missing value tells nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, gammaln

from bayes_ssf.data.tracks.steps import Steps, n_intervals
from bayes_ssf.data.variables import Classes, from_column
from bayes_ssf.errors import InputError
from bayes_ssf.model.emissions.parts import EmissionPart
from bayes_ssf.record import Record, counted

# For each family: what its values must be, and the priors of its parameters for values of about one.
_RANGES = {
    "gamma": "zero or more",
    "lognormal": "zero or more",
    "normal": "numbers",
    "beta": "from 0 to under 1",
    "poisson": "whole numbers from 0",
    "bernoulli": "0 or 1",
}
_PRIORS = {
    "gamma": {"log_mean": (0.0, 2.0), "log_shape": (0.0, 1.5)},
    "lognormal": {"mean_log": (0.0, 3.0), "log_sd": (0.0, 1.5)},
    "normal": {"mean": (0.0, 2.5), "log_sd": (-0.5, 1.5)},
    "beta": {"logit_mean": (0.0, 2.5), "log_precision": (1.5, 2.0)},
    "poisson": {"log_mean": (0.0, 2.5)},
    "bernoulli": {"logit": (0.0, 3.0)},
}
_FEWEST_VALUES = 20


def values_of(steps: Steps, column: str) -> np.ndarray:
    """NaN also where a step spans a gap, and so several states; and throughout, if these steps lack the column."""
    if column not in steps.extras:
        return np.full(len(steps), np.nan)
    if isinstance(values := from_column(steps.extras[column]), Classes):
        raise InputError(
            f"The stream {column!r} holds text, such as {next(iter(values.present()))!r}. It must be numbers."
        )
    return np.where(n_intervals(steps) == 1, np.asarray(values)[:, 0], np.nan)


def _is_within(family: str, x: np.ndarray) -> np.ndarray:
    tests = {
        "normal": np.isfinite(x),
        "beta": (x >= 0) & (x < 1),
        "poisson": (x >= 0) & (x % 1 == 0),
        "bernoulli": np.isin(x, (0, 1)),
    }
    return np.asarray(tests.get(family, x >= 0))


def _family_for(x: np.ndarray) -> str:
    """Counts may be far more spread than a Poisson's, so only small ones are taken for that."""
    options = ["bernoulli", *["poisson"] * bool(x.max() <= 10), "beta", "gamma", "normal"]
    return next(family for family in options if _is_within(family, x).all())


@dataclass(frozen=True)
class Stream(EmissionPart):
    """Parameters are for (value - ``centre``) / ``scale``. If it ``has_zeros``, those have a mass of their own.

    Every field is plain JSON, and part of the saved format.
    """

    column: str
    family: str
    has_zeros: bool
    centre: float
    scale: float

    @classmethod
    def learn(cls, steps: Steps, column: str, family: str | None, record: Record) -> "Stream":
        if column not in steps.extras:
            known = ", ".join(steps.extras.columns) or "none"
            raise InputError(f"The stream {column!r} is no column of the track or of `sensors=`. There are: {known}.")
        x = (values := values_of(steps, column))[~np.isnan(values)]
        if len(x) < _FEWEST_VALUES or np.ptp(x) == 0:
            raise InputError(
                f"The stream {column!r} needs {_FEWEST_VALUES} values that are not all alike. It has {len(x):,}."
            )
        chosen = _family_for(x) if family is None else str(family).lower().replace("-", "")
        if chosen not in _RANGES:
            raise InputError(f"The family of {column!r} must be one of {', '.join(_RANGES)}, not {family!r}.")
        centre, scale = (
            (x.mean(), x.std())
            if chosen == "normal"
            else (0, 1 if chosen in ("beta", "bernoulli") else np.abs(x).mean())
        )
        stream = cls(
            column,
            chosen,
            chosen in ("gamma", "lognormal", "beta") and bool((x == 0).any()),
            float(centre),
            float(scale),
        )
        stream.measure_values(x)
        record.note(
            f"The stream {column} is {chosen}{', with a mass at zero' * stream.has_zeros}"
            f"{', as its values suggest' * (family is None)}. "
            f"Steps that have a value: {len(x):,} of {len(steps):,}."
        )
        return stream

    @property
    def name(self) -> str:
        return self.column

    @property
    def is_discrete(self) -> bool:
        return self.family in ("poisson", "bernoulli")

    @property
    def priors(self) -> dict[str, tuple[float, float]]:
        own = _PRIORS[self.family] | ({"logit_zero": (-1.0, 3.0)} if self.has_zeros else {})
        return {f"{self.column}:{name}": prior for name, prior in own.items()}

    @property
    def form(self) -> str:
        return self.family + " with zeros" * self.has_zeros

    def measure(self, steps: Steps, n_states: int) -> tuple[np.ndarray, np.ndarray]:
        statistics, constant = self.measure_values(values_of(steps, self.column))
        return statistics, constant[:, None].repeat(n_states, axis=1)

    def measure_values(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        known, zero_is_apart = ~np.isnan(x), self.family in ("gamma", "lognormal", "beta")
        if len(bad := x[known & ~_is_within(self.family, x)]):
            raise InputError(
                f"The stream {self.column!r} has {counted(len(bad), 'value')} such as {bad[0]:g}, but {self.family} "
                f"values are {_RANGES[self.family]}. Choose another family, or leave a code for no data blank."
            )
        is_zero = (x == 0) & zero_is_apart
        counts = known & ~is_zero  # a zero in new data, where the fit had none, tells nothing
        x = np.where(counts, x, 0.5)
        z, constant = (x - self.centre) / self.scale, np.full(len(x), -np.log(self.scale))
        if self.family in ("normal", "lognormal"):
            z, constant = (z, constant) if self.family == "normal" else (np.log(z), -np.log(x))
            columns, constant = [z, z**2], constant - np.log(2 * np.pi) / 2
        elif self.is_discrete:
            columns, constant = [z], x * np.log(self.scale) - gammaln(x + 1)
        else:
            columns = [np.log(z), z if self.family == "gamma" else np.log1p(-z)]
        if self.family == "poisson":
            columns = [x, np.full(len(x), self.scale)]
        statistics = [counts, *(each * counts for each in columns), *[is_zero] * self.has_zeros]
        return np.column_stack(statistics).astype(float), constant * counts

    def natural(self, parameters: Sequence[Any], maths: Any) -> list[Any]:
        a = parameters[0]
        if self.family == "bernoulli":
            return [-maths.softplus(a), a]
        if self.family == "poisson":
            return [0 * a, a, -maths.exp(a)]
        b = parameters[1]
        if self.family == "gamma":
            shape = maths.exp(b)
            found = [shape * (b - a) - maths.gammaln(shape), shape - 1, -maths.exp(b - a)]
        elif self.family == "beta":
            p, q = maths.exp(b - maths.softplus(-a)), maths.exp(b - maths.softplus(a))
            found = [maths.gammaln(p + q) - maths.gammaln(p) - maths.gammaln(q), p - 1, q - 1]
        else:
            precision = maths.exp(-2 * b)
            found = [-b - a**2 * precision / 2, a * precision, -precision / 2]
        if self.has_zeros:
            return [found[0] - maths.softplus(parameters[2]), *found[1:], -maths.softplus(-parameters[2])]
        return found

    def rows(self, parameters: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        a, b = parameters[0], parameters[-1 - self.has_zeros]
        with np.errstate(over="ignore", invalid="ignore"):
            mean = {
                "normal": a,
                "lognormal": np.exp(a + np.exp(2 * b) / 2),
                "beta": expit(a),
                "bernoulli": expit(a),
            }.get(self.family, np.exp(a))
            variance = {
                "gamma": mean**2 / np.exp(b),
                "lognormal": mean**2 * np.expm1(np.exp(2 * b)),
                "normal": np.exp(2 * b),
                "beta": mean * (1 - mean) / (1 + np.exp(b)),
                "poisson": mean / self.scale,
                "bernoulli": mean * (1 - mean),
            }[self.family]
            above = expit(-parameters[-1]) if self.has_zeros else 1
            sd = np.sqrt(above * variance + above * (1 - above) * mean**2)
        found = {"stream_mean": self.centre + self.scale * above * mean, "stream_sd": self.scale * sd}
        return found | ({"stream_zero": np.asarray(1 - above)} if self.has_zeros else {})

    def draw(self, parameters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A value for each of ``parameters[step, parameter]``."""
        a, b = parameters[:, 0], np.exp(parameters[:, -1 - self.has_zeros])
        if self.is_discrete:
            return np.asarray(
                rng.poisson(self.scale * np.exp(a)) if self.family == "poisson" else rng.logistic(a) > 0, float
            )
        if self.family in ("normal", "lognormal"):
            z = rng.normal(a, b) if self.family == "normal" else rng.lognormal(a, b)
        else:
            z = (
                rng.gamma(b, np.exp(a) / b)
                if self.family == "gamma"
                else rng.beta(expit(a) * b, expit(-a) * b).clip(0, 1 - 1e-12)
            )
        return np.asarray(
            (self.centre + self.scale * z) * (rng.logistic(parameters[:, -1]) < 0 if self.has_zeros else 1)
        )
