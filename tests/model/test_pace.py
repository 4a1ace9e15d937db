"""The animal's recent pace, and harmonics of the day."""

import numpy as np
import pandas as pd
import pytest

import bayes_ssf as ssf
from tests.animals import by_hour, in_seasons, steps_of, thinned, wander
from tests.helpers import BY_HOUR, MOVEMENT, estimates, rows


def pace_of(model):
    return np.asarray(model.choices.values["pace"])[:, 0]


@pytest.fixture(scope="module")
def paced():
    """Two animals that lose a fifth of their fixes."""
    table = pd.concat([wander(700, n, in_seasons(350), animal=f"a{n}") for n in (1, 2)], ignore_index=True)
    steps = ssf.make_steps(track := thinned(table, 0.2), "1h")
    return track, ssf.Model(f"{MOVEMENT} + paced(step)", ssf.make_choices(steps, n_controls=54))


def test_it_is_the_weighted_mean_of_the_animals_own_earlier_moves(paced):
    track, model = paced
    table, expected = model.choices.steps.table, []
    for step in table.itertuples():
        own = track.fixes[(track.fixes["animal"] == step.animal) & (track.fixes["time"] <= step.start_time)]
        age = ((step.start_time - own["time"]) / pd.Timedelta("1h")).to_numpy()
        hours, weights = -np.diff(age), 0.5 ** (age[1:] / 48)
        lengths, weights = np.hypot(np.diff(own["x"]), np.diff(own["y"])) / hours**0.75, weights * (hours <= 6)
        expected.append((table["length"].mean() + weights @ lengths) / (1 + weights.sum()))
    np.testing.assert_allclose(pace_of(model), expected / np.exp(np.log(expected).mean()), rtol=1e-7)


def test_a_saved_fit_keeps_its_scale_for_new_data(paced, tmp_path):
    track, model = paced
    ssf.save(ssf.fit_map(model, seed=1, n_starts=2), tmp_path / "fit.nc")
    one = ssf.read_track(track.fixes.query("animal == 'a2'").drop(columns="run"), "metres")
    again = ssf.load(tmp_path).model.for_new_data(ssf.make_choices(ssf.make_steps(one, "1h"), n_controls=20))
    np.testing.assert_allclose(pace_of(again), pace_of(model)[model.choices.steps.table["animal"] == "a2"], rtol=1e-9)


def test_a_column_of_that_name_comes_first_and_a_track_with_no_times_is_refused():
    table = wander(60, 1)
    own = ssf.Model(f"{MOVEMENT} + paced(step)", ssf.make_choices(steps_of(table.assign(pace=1 + table.index % 3))), 1)
    assert "pace" not in own.choices.added and "your own variable" in " ".join(own.record.notes)
    with pytest.raises(ssf.InputError, match="pace needs the animal's earlier steps, and this track has no times"):
        ssf.Model(f"{MOVEMENT} + paced(step)", ssf.make_choices(steps_of(table.drop(columns="time"))))


def test_daily_is_its_harmonics_in_both_formulas():
    choices = ssf.make_choices(steps_of(wander(300, 1, leave=by_hour)), n_controls=20)
    first = f"{BY_HOUR} + sin(2*pi*hour/24)"
    short, long = (
        ssf.fit_map(ssf.Model(f"{MOVEMENT} + cos(turn):{one}", choices, transition_formula=two), seed=1, n_starts=2)
        for one, two in (
            ("daily(hour, 1)", "daily(hour)"),
            (f"({first})", f"{first} + cos(4*pi*hour/24) + sin(4*pi*hour/24)"),
        )
    )
    assert len(rows(short, "transition_beta")) == 10 and short.model.transition_formula == "daily(hour)"
    np.testing.assert_array_equal(estimates(short, "beta"), estimates(long, "beta"))


@pytest.mark.parametrize(
    ("hours", "typed", "expected"),
    [(4, "daily(hour)", 4), (6, "daily(hour)", 2), (6, "daily(hour, 2)", "too many"),
     (12, "daily(hour)", "no harmonics"), (1, "daily(hour, 1.5)", "should be written")],
)  # fmt: skip
def test_it_has_no_more_harmonics_than_the_interval_can_show(hours, typed, expected):
    table = wander(80, 1).assign(time=pd.date_range("2020-01-13", periods=82, freq=f"{hours}h"))
    choices = ssf.make_choices(steps_of(table), n_controls=7)
    if isinstance(expected, str):
        with pytest.raises(ssf.InputError, match=expected):
            ssf.Model(MOVEMENT, choices, transition_formula=typed)
    else:
        assert len(ssf.Model(MOVEMENT, choices, transition_formula=typed).structure.switching.terms) == expected
