"""The numbers of Nicosia, Duchesne, Rivest and Fortin (2017), under this project's labels.

State 1 has the shorter steps, and ``leave`` is the probability of leaving a state. Pairs are an estimate or a bias,
and its standard deviation.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayes_ssf.inference.fits.fit import Fit

type Key = tuple[int, str]

# Tables 1 and 2, where the states are numbered the other way round: the truth, then each of TABLE_2_COLUMNS.
TABLE_2_COLUMNS = ("uniform 20", "uniform 500", "exponential 20", "exponential 500")
TABLE_2: dict[Key, tuple[Any, ...]] = {
    (2, "leave"): (0.1, (-0.015, 0.03), (-0.000, 0.02), (0.013, 0.02), (0.002, 0.02)),
    (1, "leave"): (0.2, (-0.028, 0.03), (0.002, 0.03), (-0.010, 0.04), (0.007, 0.03)),
    (2, "cos(turn)"): (20, (2.160, 3.19), (0.177, 1.70), (1.682, 5.47), (0.305, 1.73)),
    (2, "cos(to_target)"): (15, (2.291, 2.67), (0.212, 1.33), (0.644, 4.83), (0.212, 1.29)),
    (2, "log(step)"): (4, (0.031, 0.98), (0.055, 0.43), (-1.691, 2.13), (0.045, 0.47)),
    (2, "I(-step)"): (10 / 7, (-0.008, 0.27), (0.014, 0.13), (-2.701, 0.77), (0.007, 0.15)),
    (1, "cos(turn)"): (10, (1.575, 2.53), (0.341, 1.27), (0.385, 1.66), (0.258, 1.11)),
    (1, "cos(to_target)"): (-2, (0.688, 1.16), (-0.050, 0.58), (-0.244, 0.87), (-0.072, 0.49)),
    (1, "log(step)"): (0, (-0.485, 0.35), (-0.006, 0.12), (-0.148, 0.23), (0.010, 0.10)),
    (1, "I(-step)"): (2, (-1.046, 0.53), (-0.040, 0.32), (-2.346, 0.80), (0.062, 0.29)),
}

# Steps are in units of 100 m. The paper prints each probability of leaving under the state that is entered.
TABLE_3: dict[Key, tuple[float, float]] = {
    (1, "log(step)"): (0.475, 0.07),
    (1, "I(-step)"): (7.746, 0.57),
    (1, "cos(turn)"): (-0.550, 0.05),
    (1, "cover[water]"): (-0.132, 0.30),
    (1, "cover[deciduous]"): (0.057, 0.10),
    (1, "cover[meadow]"): (0.412, 0.09),
    (1, "cover[road]"): (-0.247, 1.49),
    (1, "leave"): (0.161, 0.01),
    (2, "log(step)"): (-0.138, 0.04),
    (2, "I(-step)"): (0.285, 0.02),
    (2, "cos(turn)"): (0.315, 0.05),
    (2, "cover[water]"): (-1.212, 0.37),
    (2, "cover[deciduous]"): (-0.504, 0.10),
    (2, "cover[meadow]"): (1.670, 0.09),
    (2, "cover[road]"): (1.533, 0.39),
    (2, "leave"): (0.247, 0.02),
}

# The appendix's exact walk, in the same units. Its q1 is read as the probability of staying.
APPENDIX: dict[Key, float] = {
    (1, "log(step)"): 0.3747,
    (1, "I(-step)"): 6.9036,
    (1, "cos(turn)"): -0.4535,
    (1, "cos(to_target)"): 0.1036,
    (1, "leave"): 0.1765,
    (2, "log(step)"): 0.0684,
    (2, "I(-step)"): 0.5880,
    (2, "cos(turn)"): 0.2605,
    (2, "cos(to_target)"): 0.1559,
    (2, "leave"): 1 - 0.6941,
}


def first_of(table: dict[Key, tuple[Any, ...]]) -> dict[Key, float]:
    return {key: row[0] for key, row in table.items()}


def by_state(values: dict[Key, float], term: str) -> np.ndarray:
    return np.array([values[1, term], values[2, term]], float)


def movement(values: dict[Key, float], step_unit: float) -> dict[str, Any]:
    """Two states' coefficients as a simulator's arguments."""
    shape = by_state(values, "log(step)") + 1
    leave = by_state(values, "leave")
    return {
        "mean_step": step_unit * shape / by_state(values, "I(-step)"),
        "gamma_shape": shape,
        "kappa": by_state(values, "cos(turn)"),
        "transition": [[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]],
    }


def as_published(fit: Fit) -> pd.DataFrame:
    """A two-state fit's coefficients and probabilities of leaving, by state and term."""
    table = fit.summary()
    leaving = (table["parameter"] == "transition") & (table["term"] != table["state"].astype(str))
    table = table.assign(term=table["term"].mask(leaving, "leave"))[leaving | (table["parameter"] == "beta")]
    return table.sort_values("state", kind="stable").set_index(["state", "term"])[["estimate", "sd", "lower", "upper"]]


def framed(columns: dict[str, dict[Key, float]]) -> pd.DataFrame:
    return pd.DataFrame(columns).rename_axis(["state", "term"])
