"""Priors: plain, printable data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.errors import InputError
from bayes_ssf.formula.encoding import Encoder
from bayes_ssf.formula.terms import squeeze
from bayes_ssf.model.parameters.layout import MEAN, SHAPE, Layout
from bayes_ssf.model.parameters.prior_blocks import NORMAL_NU, HalfNormals, Normals, PriorBlock, Students

USUAL_PHASE_DAYS = 30.0
# The log-normal prior of a smooth's sd: its median, as a share of a strong curve's, and the sd of its logarithm.
SMOOTH_MEDIAN, SMOOTH_SIGMA = 0.04, 3.0


def _require_positive(prior: Any, **values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{type(prior).__name__}: {name} must be a positive number, not {value}.")


@dataclass(frozen=True)
class Normal:
    """The prior of a coefficient, or of a switch's logit against staying.

    Examples
    --------
    >>> Model(formula, choices, priors={"forest": Normal(0, 1)})
    """

    mu: float
    sigma: float

    def __post_init__(self) -> None:
        _require_positive(self, sigma=self.sigma)
        if not math.isfinite(self.mu):
            raise InputError(f"Normal: mu must be a number, not {self.mu}.")

    def __repr__(self) -> str:
        return f"Normal({self.mu:.3g}, {self.sigma:.3g})"


@dataclass(frozen=True)
class StudentT:
    """A prior with heavy tails, wherever ``Normal`` is one. ``nu`` is its degrees of freedom.

    Examples
    --------
    >>> Model(formula, choices, priors={"forest": StudentT(4, 0, 0.5)})
    """

    nu: float
    mu: float
    sigma: float

    def __post_init__(self) -> None:
        _require_positive(self, nu=self.nu, sigma=self.sigma)
        if not math.isfinite(self.mu):
            raise InputError(f"StudentT: mu must be a number, not {self.mu}.")

    def __repr__(self) -> str:
        return f"StudentT({self.nu:.3g}, {self.mu:.3g}, {self.sigma:.3g})"


@dataclass(frozen=True, kw_only=True)
class LogNormal:
    """The prior of ``mean_step`` (metres) or ``gamma_shape``. ``sigma`` is the sd of the logarithm.

    Examples
    --------
    >>> Model(formula, choices, priors={"mean_step": LogNormal(median=200, sigma=1)})
    """

    median: float
    sigma: float

    def __post_init__(self) -> None:
        _require_positive(self, median=self.median, sigma=self.sigma)

    def __repr__(self) -> str:
        return f"LogNormal(median={self.median:.4g}, sigma={self.sigma:.3g})"


@dataclass(frozen=True)
class HalfNormal:
    """The prior of a standard deviation between animals.

    Examples
    --------
    >>> Model("... + (forest | animal)", choices, priors={"sd(forest)": HalfNormal(0.5)})
    """

    sigma: float

    def __post_init__(self) -> None:
        _require_positive(self, sigma=self.sigma)

    def __repr__(self) -> str:
        return f"HalfNormal({self.sigma:.3g})"


type Prior = Normal | StudentT | LogNormal | HalfNormal
type PriorSettings = Mapping[str, Prior | Sequence[Prior]]


@dataclass(frozen=True, eq=False, repr=False)
class Priors:
    """Every prior of a model. Print it, or call ``table``."""

    layout: Layout
    coefficients: PriorBlock  # of theta
    spreads: PriorBlock  # of the standard deviations between animals, for the entries that vary
    chosen: tuple[str, ...] = ()  # the names in the table whose priors the user set
    are_own: bool = False  # if the user's own PyMC model had the priors. These then only give scales.

    @classmethod
    def of(
        cls, layout: Layout, mu: Any, sigma: Any, spread: Any, chosen: Sequence[str] = (), nu: Any = NORMAL_NU
    ) -> "Priors":
        """Normal or Student's t coefficients, and half-normal spreads."""
        mu, sigma, spread = (np.array(each, float) for each in (mu, sigma, spread))
        coefficients = Students(mu, sigma, np.array(nu, float)) if np.min(nu) < NORMAL_NU else Normals(mu, sigma)
        return cls(layout, coefficients, HalfNormals(np.zeros(len(spread)), spread), tuple(chosen))

    @property
    def mu(self) -> np.ndarray:
        return self.coefficients.centre

    @property
    def sigma(self) -> np.ndarray:
        return self.coefficients.scale

    @property
    def nu(self) -> np.ndarray:
        return np.asarray(getattr(self.coefficients, "nu", np.full(len(self.mu), NORMAL_NU)))

    @property
    def smoothness(self) -> np.ndarray:
        """For each smooth, the sd of its penalised coefficients."""
        return np.array([self.sigma[each.penalised[0]] for each in self.layout.smooths])

    def with_smoothness(self, sds: np.ndarray) -> "Priors":
        sigma = self.sigma.copy()
        for smooth, sd in zip(self.layout.smooths, sds, strict=True):
            sigma[smooth.penalised] = sd
        return replace(self, coefficients=replace(self.coefficients, scale=sigma))

    def require_known(self, purpose: str) -> None:
        if self.are_own:
            raise InputError(f"{purpose} needs the priors, and those of this fit are in your own PyMC model.")

    @property
    def spread(self) -> np.ndarray:
        return self.spreads.scale

    def table(self) -> pd.DataFrame:
        """A row a parameter: the name under which its prior is set, its state, and the prior."""
        keys, states = self.layout.keys, self.layout.states

        def prior_of(entry: int) -> Prior:
            nu, mu, sigma = self.nu[entry], self.mu[entry], self.sigma[entry]
            if keys[entry] in (SHAPE, MEAN):
                return LogNormal(median=math.exp(mu), sigma=sigma)
            return StudentT(nu, mu, sigma) if nu < NORMAL_NU else Normal(mu, sigma)

        rows: list[tuple[str, str, Prior | str]] = [
            (keys[i], states[i], prior_of(int(i))) for i in np.flatnonzero(~self.layout.is_penalised)
        ]
        rows += [(each.term, each.owner, "a smooth, whose roughness is learned") for each in self.layout.smooths]
        rows = [] if self.are_own else rows
        rows += [
            (f"sd({keys[i]})", states[i], HalfNormal(scale))
            for i, scale in zip(self.layout.varying, self.spread, strict=True)
            if not self.are_own
        ]
        return pd.DataFrame(rows, columns=["parameter", "state", "prior"])

    def __repr__(self) -> str:
        lines = ["Those of your own PyMC model."] * self.are_own
        centred = np.array(self.layout.keys)[np.count_nonzero(self.layout.uncentre, axis=0) > 1]
        for key, rows in self.table().astype(str).groupby("parameter", sort=False):
            if rows["prior"].nunique() == 1:
                lines.append(
                    f"{key} ~ {rows['prior'].iloc[0]}" + (", for its average effect" if key in centred else "")
                )
            else:
                lines += [f"{key}[{row.state}] ~ {row.prior}" for row in rows.itertuples()]
        return "\n".join(lines)

    def settings(self) -> PriorSettings:
        """The priors that the user set, in the form that ``Model`` takes."""
        table = self.table()
        return {name: list(table["prior"][table["parameter"] == name]) for name in self.chosen}

    def log_density(self, theta: np.ndarray) -> np.ndarray:
        return self.coefficients.log_density(theta)

    def log_density_of_sd(self, sd: np.ndarray) -> np.ndarray:
        return self.spreads.log_density(sd)

    @property
    def exchangeable(self) -> bool:
        """Whether swapping state labels leaves the model and its priors as they were."""
        layout = self.layout
        if not layout.has_states_alike:
            return False
        spread = np.zeros(layout.size)
        spread[layout.varying] = self.spread
        table = pd.DataFrame({"mu": self.mu, "sigma": self.sigma, "nu": self.nu, "spread": spread})
        return bool((table.groupby(np.array(layout.keys)).nunique() == 1).all(axis=None))


def default_priors(layout: Layout, widths: Sequence[float], switch_sd: Sequence[float], median_step: float) -> Priors:
    """``widths`` are the sds of the plain coefficients' priors."""
    mu = np.zeros(layout.size + 1)
    sigma = np.empty(layout.size + 1)
    sigma[layout.index] = sigma[layout.phases.selection] = widths
    sigma[layout.switch_index] = sigma[layout.phases.switching] = [2.0, *(1.5 / np.array(switch_sd))]
    mu[layout.phases.slow] = -math.log(USUAL_PHASE_DAYS * max(layout.process.n_phases - 1, 1))
    sigma[layout.phases.slow] = 1.5
    # Staying is likelier than leaving, however many states there are to leave for.
    mu[layout.switch_index[..., 0]] = -1 - math.log(max(layout.n_states - 1, 1))
    for owner, index in layout.other_owners:
        mu[index], sigma[index] = np.reshape(list(owner.priors.values()), (-1, 2)).T
    mu = mu[:-1]
    sigma = sigma[:-1]
    keys = np.array(layout.keys)
    spread = np.where(keys == "transition", 1.0, sigma / 2.5)
    if layout.movement:
        mu[keys == MEAN] = math.log(median_step)
        sigma[keys == MEAN] = 2.0
        sigma[keys == SHAPE] = 1.5
        spread[(keys == MEAN) | (keys == SHAPE)] = 1.0
    return Priors.of(layout, mu, sigma, spread[layout.varying])


def matches(name: str, key: str, encoder: Encoder) -> bool:
    """Whether a user's ``name`` means ``key``: the same, or the term of which ``key`` is one column."""
    terms = (column.term.name for column in encoder.columns if column.name == key)
    phased = (f"phase({each.term.name})" for each in encoder.columns if f"phase({each.name})" == key)
    return squeeze(name) in map(squeeze, (key, *terms, *phased))


def override(priors: Priors, settings: PriorSettings, encoder: Encoder) -> Priors:
    """Replace some priors. A list gives one for each state, or each switch, in order."""
    layout = priors.layout
    mu = priors.mu.copy()
    sigma = priors.sigma.copy()
    spread = priors.spread.copy()
    nu = priors.nu.copy()
    chosen, smooth_terms = list(priors.chosen), [each.term for each in layout.smooths]
    for name, setting in settings.items():
        of_sd = name.startswith("sd(") and name.endswith(")")
        keys = [layout.keys[i] for i in layout.varying] if of_sd else layout.keys
        keys = keys if of_sd else list(np.where(layout.is_penalised, "", keys))
        wanted = [key for key in dict.fromkeys(keys) if matches(name[3:-1] if of_sd else name, key, encoder)]
        if not wanted:
            known = ", ".join(dict.fromkeys(priors.table()["parameter"][lambda names: ~names.isin(smooth_terms)]))
            raise InputError(f"There is no parameter {name!r} to put a prior on. This model has: {known}.")
        for key in wanted:
            chosen.append(f"sd({key})" if of_sd else key)
            entries = [i for i, other in enumerate(keys) if other == key]
            each: list[Any] = list(setting) if isinstance(setting, list | tuple) else [setting] * len(entries)
            family = (HalfNormal,) if of_sd else (LogNormal,) if key in (SHAPE, MEAN) else (Normal, StudentT)
            if len(each) != len(entries) or not all(isinstance(prior, family) for prior in each):
                kinds = " or ".join(kind.__name__ for kind in family)
                raise InputError(f"The prior of {name} must be one {kinds}, or a list of {len(entries)}.")
            for i, prior in zip(entries, each, strict=True):
                if isinstance(prior, HalfNormal):
                    spread[i] = prior.sigma
                else:
                    mu[i] = math.log(prior.median) if isinstance(prior, LogNormal) else prior.mu
                    sigma[i], nu[i] = prior.sigma, getattr(prior, "nu", NORMAL_NU)
    return Priors.of(layout, mu, sigma, spread, tuple(dict.fromkeys(map(str, chosen))), nu)
