"""What the report says of selection, where it is easy to mislead."""

import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from tests.animals import blurred, gamma, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT, cautions_of, estimates, page_of, rows

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")

FOREST = patches()
GREEN = np.random.default_rng(0).normal(size=(100, 100)).clip(-2, 2)


@pytest.fixture(scope="module")
def by_hour():
    """Green is sought at noon, and avoided at midnight."""
    table = wander(1500, 1, gamma([400, 400]), habitat=GREEN, selection=lambda _, t: -np.cos(2 * np.pi * t / 24))
    choices = ssf.make_choices(steps_of(table), {"green": layer(GREEN)}, n_controls=33)
    return ssf.fit_em(ssf.Model(f"{MOVEMENT} + green + green:cos(2*pi*hour/24)", choices, 1))


def test_a_value_that_is_held_is_stated(by_hour):
    with pytest.warns(ssf.SSFWarning, match="only at hour = 1[12]"):
        assert ssf.relative_selection(by_hour, {"green": 1}, {"green": 0})["held"].item() in ("hour = 11", "hour = 12")
    assert set(ssf.selection_curve(by_hour, "green", at={"hour": 3})["held"]) == {"hour = 3"}
    assert ssf.plot_selection(by_hour, "green", at={"hour": 3}).get_title() == "at hour = 3"
    with pytest.raises(ssf.InputError, match="along='hour'"):
        ssf.selection_curve(by_hour, "hour")


def test_an_effect_is_drawn_against_what_it_depends_on(by_hour, monkeypatch, tmp_path):
    from bayes_ssf.report import figures

    drawn = []
    monkeypatch.setattr(
        figures, "picture_of", lambda caption, plots, *_: drawn.extend(plots * ("likelier" in caption)) or []
    )
    monkeypatch.setattr(figures, "_track", lambda _: [])
    page_of(by_hour, tmp_path)
    (plot,) = drawn
    plot(ax=(ax := plt.subplots()[1]))
    assert ax.get_xlabel().startswith("hour") and re.fullmatch(r"green [\d.]+ against -[\d.]+", ax.get_title())
    curve, (main, product) = (
        ssf.selection_curve(by_hour, "green", [1], reference=0, along="hour"),
        estimates(by_hour, "beta")[3:],
    )
    np.testing.assert_allclose(curve["log_rss"], main + product * np.cos(2 * np.pi * curve["value"] / 24), atol=1e-9)
    plt.close("all")


def test_an_effect_that_is_called_clear_is_quoted_where_it_is(by_hour, monkeypatch, tmp_path):
    """The lowest estimate is the one that is least sure."""
    from bayes_ssf.report.text import effects

    def made_up(fit, firsts, seconds):
        rss, is_vague = np.geomspace(0.5, 1e-4, len(firsts)), np.arange(len(firsts)) > 20
        return pd.DataFrame(
            {"state": 1, "rss": rss, "robust_lower": rss / 2, "robust_upper": np.where(is_vague, 1.3, 1.5 * rss)}
        )

    monkeypatch.setattr(effects, "strength", made_up)
    upper = re.search(r"clearly avoids [^:]*: a step is \S+ times \(\S+ to (\S+)\)", page_of(by_hour, tmp_path))[1]
    assert float(upper) < 1


def test_a_curve_that_leaves_the_plot_does_not_flatten(by_hour):
    ax = ssf.plot_selection(by_hour, "green", values=np.linspace(0, 40, 50), reference=0, at={"hour": 12})
    assert (np.diff(ax.lines[-1].get_ydata()) > 0).all() and ax.get_ylim()[1] < 1e5
    plt.close("all")


def test_fixes_that_scatter_round_a_bed_show_no_selection(tmp_path):
    """It beds in forest and then lies still, so every choice that it made there was one of travel."""
    forest = patches(0.5, 800)  # cells of 25 m
    rules = {"habitat": forest, "leave": lambda state, t, here: (0.05, 0.5 * here)[state], "kappa": (0, 1)}
    table = blurred(wander(6000, 1, gamma([1e-3, 300]), **rules), 3.5)
    choices = ssf.make_choices(steps_of(table), {"forest": layer(forest)}, n_controls=33)
    fit = ssf.fit_em(ssf.Model(f"{MOVEMENT} + forest", choices), seed=1)
    assert rows(fit, "beta")["robust_lower"].iloc[3] > 0 and cautions_of(fit)["selection_unmeasurable"].serious
    resting = re.search(r"<b>State 1\.</b>(.*?)</p>", page_of(fit, tmp_path))[1]
    assert "too short to show selection of forest" in resting and "selects" not in resting


def test_a_class_that_was_never_used_is_marked_and_the_reference_named(tmp_path):
    cover = np.random.default_rng(0).choice(3, (100, 100), p=[0.6, 0.3, 0.1])
    table = wander(400, 1, gamma([400, 400]), habitat=-40.0 * (cover == 2), selection=lambda *_: 1)
    rasters = {"cover": layer(cover, names={0: "wood", 1: "bog", 2: "lake"})}
    page = page_of(
        ssf.fit_map(ssf.Model(f"{MOVEMENT} + cover", ssf.make_choices(steps_of(table), rasters), 1)), tmp_path
    )
    assert "<td>cover: bog</td>" in page and "<td>cover: lake</td>" not in page
    assert "The classes of cover are compared with wood. No step ended in lake" in page


def test_the_daily_budget_is_drawn_at_the_middle_of_its_steps():
    """Steps of 4 h. The animal travels from 08:00 to 16:00, so its budget is symmetric about noon."""
    table = wander(600, 1, leave=lambda state, t, _: 0.9 if (t % 6 in (2, 3)) != state else 0.05)
    steps = steps_of(table.assign(time=pd.date_range("2020-01-13", periods=len(table), freq="4h")))
    fit = ssf.fit_map(ssf.RandomWalk(steps, transition_formula="daily(hour, 1)"), seed=1)  # the MLE may be infinite
    hours, shares = ssf.plot_switching(fit, "hour", "occupancy").lines[1].get_data()
    assert np.angle(shares @ np.exp(2j * np.pi * hours / 24)) % (2 * np.pi) * 12 / np.pi == pytest.approx(12, abs=0.9)
    plt.close("all")


def test_daylight_saving_is_pointed_out_and_the_zone_advised_has_none():
    table = wander(200, 1).assign(time=pd.date_range("2021-03-10", periods=202, freq="h"))
    with pytest.warns(ssf.SSFWarning, match="daylight saving.*timezone='-07:00'"):
        ssf.RandomWalk(steps_of(table), transition_formula="hour", timezone="America/Denver")
    assert not ssf.RandomWalk(steps_of(table), transition_formula="hour", timezone="-07:00").record.cautions


def test_a_page_does_not_say_both_converged_and_not(model, tmp_path):
    page = page_of(ssf.sample(model, draws=5, tune=20, seed=1, progress=False), tmp_path)
    assert "did not converge" in page and "<th>converged</th>" not in page


def test_an_optimum_with_the_same_states_is_not_called_another_division(mle):
    from bayes_ssf.inference.cautions.of_estimates import about_search

    best = mle.search.optima[0]
    twin = replace(best, theta=best.theta * 1.002, value=best.value - 1e-3)
    (caution,) = about_search(mle.with_search(replace(mle.search, optima=[best, twin])))
    assert "of the steps in the same states" in caution.text and not caution.serious


def test_states_are_numbered_by_the_steps_that_were_taken():
    """As familiarity can, a covariate holds one state's steps short, so its own mean step need not be."""

    class Tether(ssf.Covariate):
        def measure(self, state, moves):
            return (moves.length / 50).clip(0, 1.3) ** 12

    table = wander(1500, 1, lambda rng, state, t: rng.gamma(100, 0.7) if state else 50 * rng.beta(3, 1))
    choices = ssf.make_choices(steps_of(table), covariates={"tether": Tether()})
    fit = ssf.fit_map(ssf.Model("log(step) + I(-step) + tether", choices), seed=1, n_starts=8)
    taken = choices.steps.table["length"].groupby(ssf.decode(fit)["viterbi"].to_numpy()).mean()
    assert estimates(fit, "mean_step")[0] > estimates(fit, "mean_step")[1] and taken[1] < taken[2]
    assert cautions_of(fit)["mean_step_not_taken"].text.startswith("State 1's steps averaged")
