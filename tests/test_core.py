"""Small, direct checks of the core. ``tests/mutations.py`` shows that each can fail."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_ssf as ssf
from bayes_ssf.data.choices.controls import Scheme, offsets
from bayes_ssf.inference.summary.robust import PLAIN, Influence, Linearised, Scales, robust_from
from bayes_ssf.model.blocks import Blocks
from tests.animals import layer, steps_of, wander
from tests.helpers import MOVEMENT, ROOT, estimates
from tests.mutations import BREAKS


def test_every_break_still_applies():
    assert [
        name for name, (file, text, *_) in BREAKS.items() if text not in (ROOT / "bayes_ssf" / file).read_text()
    ] == []


@pytest.mark.parametrize(
    ("scheme", "lengths"),
    [
        (Scheme("lattice", 8, (4, 0.8, 1e9)), stats.fisk(1 / 0.8, scale=np.exp(4))),
        (Scheme("gamma", 8, (1.7, 90)), stats.gamma(1.7, scale=90 / 1.7)),
        (Scheme("uniform", 8, (900,)), stats.uniform(0, 900)),
    ],
)
def test_an_offset_is_minus_the_log_density(scheme, lengths):
    at = np.geomspace(0.1, 800, 9)
    np.testing.assert_allclose(offsets(scheme, at), np.log(2 * np.pi) - lengths.logpdf(at))


def test_controls_off_a_raster_are_masked_even_if_no_formula_uses_it():
    choices = ssf.make_choices(steps_of(wander(60, 1)), {"flat": layer(np.ones((4, 4)), side=12_000)}, n_controls=33)
    assert (off := np.isnan(choices.values["flat"])).any() and np.isneginf(choices.offset[off]).all()


@pytest.mark.parametrize("share", [np.full(5, 0.2), np.array([0.5, 0.2, 0.1, 0.1, 0.1])])
def test_the_robust_interval_of_a_mean_of_five_blocks(share):
    values = np.array([3.0, -1, 0.5, 2, -2])
    mean = share @ values
    linear = Linearised(np.array([mean]), *np.full((2, 1), 1e-6), np.empty(0), np.zeros(1, bool))
    moved = Influence((share * (values - mean))[:, None], share[:, None])
    found = robust_from(linear, moved, Blocks(np.arange(5), share, ""), Scales(PLAIN, values[:, None]), [])
    if np.ptp(share) == 0:
        np.testing.assert_allclose([*found.lower, *found.upper], stats.ttest_1samp(values, 0).confidence_interval())
        np.testing.assert_allclose(found.ratio * 1e-3, stats.sem(values))
    else:  # the error of MacKinnon and White's HC2, with the fewest degrees of freedom
        sd = np.sqrt(((share * (values - mean)) ** 2 / (1 - share)).sum())
        np.testing.assert_allclose(found.upper - mean, sd * stats.t.ppf(0.975, 1 / (share**2).sum() - 1))
    assert found.widen([-99], [99]) == {"robust_lower": [-99], "robust_upper": [99]}


def test_the_chain_never_runs_on_from_one_animal_to_the_next():
    first, second = wander(50, 1), wander(50, 2, animal="b")
    steps = steps_of(first, second.assign(time=second["time"] + pd.Timedelta(hours=55)))
    timeline = ssf.Model(MOVEMENT, ssf.make_choices(steps, n_controls=8), gaps="bridge").chain.timeline
    assert np.flatnonzero(timeline.first).tolist() == [0, 50]


def test_relabelling_moves_everything_with_its_state(mle):
    assert np.diff(estimates(mle, "mean_step")) > 0
    layout, best = mle.objective.layout, mle.search.optima[0]
    swapped = best.relabelled(layout, np.array([1, 0]))
    np.testing.assert_allclose(
        mle.objective.smoothed(swapped.theta), mle.objective.smoothed(best.theta)[:, ::-1], atol=1e-6
    )
    np.testing.assert_array_equal(
        np.diag(swapped.covariance)[layout.index], np.diag(best.covariance)[layout.index[::-1]]
    )
