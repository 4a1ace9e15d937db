import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import bayes_ssf as ssf
from tests.animals import by_hour, gamma, layer, patches, thinned, wander
from tests.helpers import BY_HOUR, MOVEMENT, SHORT, finite_differences, rows, stationary

pytestmark = pytest.mark.usefixtures("quick", "no_pictures")


def model_of(track, gaps=None, formula=MOVEMENT, n_states=2, **options):
    choices = ssf.make_choices(ssf.make_steps(track, "1h", gaps=gaps), n_controls=54, **options)
    return ssf.Model(formula, choices, n_states, transition_formula=BY_HOUR)


@pytest.mark.parametrize(("gaps", "n_states"), [("bridge", 2), ("use", 2), ("use", 3)])
def test_the_chain_across_gaps_against_enumeration(gaps, n_states):
    whole = wander(120, 1).drop([4, 5])
    model = model_of(ssf.read_track(whole, crs="metres"), gaps, n_states=n_states)
    table = model.choices.steps.table
    table = table[table["end_time"].dt.day_of_year.eq(13) & table["end_time"].dt.hour.le(9)]
    rng = np.random.default_rng(0)
    logp, switch = rng.normal(size=(len(model.choices), n_states)), rng.normal(size=(1, n_states, n_states, 2))
    logp[len(table) :] = 0
    filtered = model.chain.filter(logp, switch)

    hours = range(1, 9)
    logits = [switch[0] @ [1, np.cos(2 * np.pi * hour / 24) - model.structure.switching.mean[0]] for hour in hours]
    matrices = np.exp(logits - logsumexp(logits, axis=-1, keepdims=True))
    paths = np.array(list(itertools.product(range(n_states), repeat=len(hours))))
    joint = np.log(stationary(matrices[0])[paths[:, 0]])
    joint += sum(np.log(matrices[h][paths[:, h - 1], paths[:, h]]) for h in range(1, len(hours)))
    spans = zip(table["start_time"].dt.hour - 1, table["end_time"].dt.hour - 1, strict=True)
    fastest = np.column_stack([paths[:, start:end].max(axis=1) for start, end in spans])
    joint += logp[np.arange(len(table)), fastest].sum(axis=1)
    assert len(table) == (6 if gaps == "use" else 4)
    assert filtered.loglik.sum() == pytest.approx(logsumexp(joint))
    smoothed = np.einsum("p,ptk->tk", np.exp(joint - logsumexp(joint)), np.eye(n_states)[fastest])
    np.testing.assert_allclose(filtered.smoothed()[: len(table)], smoothed, atol=1e-9)
    rng = np.random.default_rng(1)
    drawn = np.mean([np.eye(n_states)[filtered.draw_path(rng)[: len(table)]] for _ in range(1500)], axis=0)
    np.testing.assert_allclose(drawn, smoothed, atol=0.08)


@pytest.mark.parametrize(("gaps", "n_states"), [("bridge", 2), ("use", 2), ("use", 3)])
def test_the_gradient_across_gaps(gaps, n_states):
    objective = ssf.fit_map(
        model_of(thinned(wander(300, 1, leave=by_hour), 0.3), gaps, n_states=n_states), seed=1, n_starts=1
    )
    objective, theta = objective.objective, objective.centre() * 1.02
    expected = finite_differences(lambda at: objective.value_and_gradient(at)[0], theta, 1e-7)
    np.testing.assert_allclose(objective.value_and_gradient(theta)[1], expected, rtol=1e-3, atol=1e-3)
    loglik = objective.filter(theta).loglik.sum()
    assert objective.value_and_gradient(theta)[0] - objective.prior(theta)[0] == pytest.approx(loglik, abs=0.01)


def test_with_no_gaps_the_three_settings_agree_exactly():
    track = thinned(wander(300, 1, leave=by_hour), 0)
    first, *others = (
        ssf.fit_em(model_of(track, gaps), seed=1, n_starts=2).summary() for gaps in ("restart", "bridge", "use")
    )
    for other in others:
        pd.testing.assert_frame_equal(other, first, check_exact=True)


def test_bridging_keeps_the_same_steps_as_a_restart_and_using_gaps_keeps_nearly_all():
    track = thinned(wander(600, 1, leave=by_hour), 0.3)
    choices = {gaps: model_of(track, gaps).choices for gaps in ("restart", None, "use")}
    assert len(choices["restart"]) == len(choices[None]) < 0.9 * len(track) < len(choices["use"])
    assert "gaps='use'" in repr(choices[None])


def test_a_herd_on_a_mixed_schedule_goes_through_everything(run, tmp_path):
    forest = patches()
    tables = [wander(500, a, leave=by_hour, habitat=forest, selection=lambda *_: 0.8, animal=f"a{a}") for a in range(3)]
    track = ssf.read_track(
        pd.concat([table[(table.index < 280) | (table.index % 3 == 0)] for table in tables]), "metres"
    )
    model = model_of(track, "use", f"{MOVEMENT} + (forest | animal)", rasters={"forest": layer(forest)})
    post = ssf.sample(model, **SHORT)
    np.testing.assert_allclose(rows(post, "mean_step")["estimate"], [25, 300], rtol=0.25)
    assert rows(post, "dwell_hours")["estimate"].tolist() == pytest.approx(
        rows(post, "dwell_steps")["estimate"].tolist()
    )
    ssf.write_results(post, tmp_path)
    loaded = ssf.load(tmp_path)
    assert loaded.model.formula == f"{MOVEMENT} + (forest | animal)"
    np.testing.assert_allclose(ssf.decode(loaded, track)["probability"], ssf.decode(post)["probability"], atol=1e-4)
    simulated = ssf.make_steps(ssf.simulate_from_fit(loaded, 200, seed=1)).table
    assert simulated["length"].mean() == pytest.approx(160, rel=0.5)


def test_what_cannot_span_a_gap_is_refused():
    track = thinned(wander(300, 1), 0.2)
    with pytest.raises(ssf.InputError, match="exact walk"):
        ssf.RandomWalk(ssf.make_steps(track, gaps="use"))
    with pytest.raises(ssf.InputError, match="when the steps are made"):
        ssf.RandomWalk(ssf.make_steps(track), gaps="use")
    with pytest.raises(ssf.InputError, match="needs times and an interval"):
        ssf.make_steps(track, "none", gaps="bridge")


@pytest.mark.parametrize("cause", ["after state 2", "where forest is high", r"around [2-6]:00"])
def test_loss_that_is_not_random_is_reported(cause):
    forest = patches(n_cells=10)
    table = wander(4000, 1, habitat=forest)
    risky = {"after": table["true_state"] == 1, "where": table["here"] == 1, "around": abs(table.index % 24 - 5) < 3}[
        cause.split()[0]
    ]
    choices = ssf.make_choices(
        ssf.make_steps(thinned(table, np.where(risky, 0.3, 0.03))), {"forest": layer(forest)}, n_controls=33
    )
    with pytest.warns(ssf.SSFWarning, match=f"not missed at random: a gap is likeliest {cause}"):
        ssf.fit_em(ssf.Model(MOVEMENT, choices), seed=1, n_starts=1)


def test_coordinates_to_four_decimals():
    table = wander(1000, 1, gamma([3, 200], 1.5))
    degrees = table.assign(lon=(10 + table["x"] / 72_000).round(4), lat=(50 + table["y"] / 111_200).round(4))
    with pytest.warns(ssf.SSFWarning, match=r"rounded to about (8\.9|9) m"):
        steps = ssf.make_steps(ssf.read_track(degrees[["time", "lon", "lat"]]))
    fit = ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps)), seed=1)
    assert rows(fit, "occupancy")["estimate"].iloc[1] == pytest.approx(table["true_state"].mean(), abs=0.05)


def test_one_state_takes_in_long_steps_too():
    """The mean step stays that of the steps of one interval."""
    steps = ssf.make_steps(thinned(wander(2000, 1, gamma([100, 100]), (1, 1)), 0.3), gaps="use")
    fit, table = ssf.fit_em(ssf.Model(MOVEMENT, ssf.make_choices(steps), 1)), steps.table
    regular = table["length"][table["end_time"] - table["start_time"] == pd.Timedelta(hours=1)]
    assert fit.converged and rows(fit, "mean_step")["estimate"].item() == pytest.approx(regular.mean(), rel=0.005)
