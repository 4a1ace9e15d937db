"""The calibration command's own arithmetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.calibration.claims import STUDIES, claim, covered, judge
from tests.calibration.running import one_data_set, seed_of


def rejected(bias=0.0, width=1.0):
    """Of 100 estimates whose errors are the quantiles of a normal."""
    estimate = stats.norm.ppf((np.arange(100) + 0.5) / 100) + bias
    table = pd.DataFrame({"estimate": estimate, "sd": width, "lower": estimate - 1.96 * width})
    table = judge([covered(table.assign(upper=estimate + 1.96 * width)[n : n + 1], 0) for n in range(100)], 1e-4)
    return [table["claim"][table[count] < table["needed"]].tolist() for count in ("held", "held_if_narrower")]


def test_narrow_biased_and_very_wide_intervals_are_rejected_and_right_ones_are_not():
    holds, not_wide = "(row 1): the interval holds", "(row 1): the sd is not far too large"
    assert rejected() == [[], [holds]]
    assert rejected(width=2 / 3)[0] == rejected(bias=1.2)[0] == [holds] and rejected(width=3)[0] == [not_wide]


@pytest.mark.parametrize("n", [8, 30, 100])
def test_the_bound_is_the_strictest_that_keeps_to_the_chance_of_a_false_alarm(n):
    for row in judge([claim("a", True, 0.95) + claim("b", True, 0.9)] * n, 0.001).itertuples():
        chances = stats.binom.pmf(np.arange(row.needed + 1), n, row.rate)
        assert chances[:-1].sum() == pytest.approx(row.false_alarm) and row.false_alarm <= 0.0005 < chances.sum()


def test_a_data_set_counts_once():
    with pytest.raises(AssertionError, match="not independent"):
        judge([claim("a", True) * 2], 0.01)


def test_a_data_set_follows_from_its_seed_and_a_crash_is_reported(monkeypatch):
    assert len({seed_of(run, name, number) for run in (1, 2) for name in "ab" for number in (0, 1)}) == 8
    assert one_data_set("two_states:em", 5)[0] == one_data_set("two_states:em", 5)[0]
    monkeypatch.setitem(STUDIES, "broken", (lambda seed: 1 / 0, (), 1))
    assert "ZeroDivisionError" in one_data_set("broken", 5)[0]
