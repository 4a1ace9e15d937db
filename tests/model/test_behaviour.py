"""Streams, known labels and names."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_ssf as ssf
from bayes_ssf.inference.cautions.labels import held_out_labels
from bayes_ssf.model.emissions.parts import natural_of
from bayes_ssf.model.emissions.streams import Stream
from tests.animals import gamma, layer, patches, steps_of, wander
from tests.helpers import MOVEMENT, SHORT, cautions_of, errors_in_sd, finite_differences

FOREST = patches()
A, B = 0.3, -0.4
DISTRIBUTIONS = {
    "gamma": (0, 7, stats.gamma(np.exp(B), scale=7 * np.exp(A - B))),
    "lognormal": (0, 7, stats.lognorm(np.exp(B), scale=7 * np.exp(A))),
    "normal": (2, 7, stats.norm(2 + 7 * A, 7 * np.exp(B))),
    "beta": (0, 1, stats.beta(np.exp(B) / (1 + np.exp(-A)), np.exp(B) / (1 + np.exp(A)))),
    "poisson": (0, 7, stats.poisson(7 * np.exp(A))),
    "bernoulli": (0, 1, stats.bernoulli(1 / (1 + np.exp(-A)))),
}


@pytest.mark.parametrize(("family", "has_zeros"), [*((name, False) for name in DISTRIBUTIONS), ("gamma", True)])
def test_each_family_is_scipys(family, has_zeros):
    centre, scale, truth = DISTRIBUTIONS[family]
    stream, above = Stream("x", family, has_zeros, centre, scale), 0.75 if has_zeros else 1
    parameters = np.array([A, B, -np.log(3)][: len(stream.priors)])
    x = np.append(truth.ppf([0.2, 0.5, 0.8]), [0.0] * has_zeros)
    statistics, constant = stream.measure_values(np.append(x, np.nan))
    expected = np.log(above) + (truth.logpmf if stream.is_discrete else truth.logpdf)(x[:3])
    np.testing.assert_allclose(
        statistics @ natural_of(stream, parameters) + constant, [*expected, *[np.log(0.25)] * has_zeros, 0], atol=1e-9
    )
    found, drawn = (
        stream.rows(list(parameters)),
        stream.draw(np.tile(parameters, (200_000, 1)), np.random.default_rng(0)),
    )
    assert found["stream_mean"] == pytest.approx(above * truth.mean())
    assert (drawn.mean(), drawn.std()) == pytest.approx((found["stream_mean"], found["stream_sd"]), rel=0.03)


@pytest.mark.parametrize("n_states", [2, 3])
def test_the_likelihood_is_the_sum_over_all_paths(n_states):
    table = wander(80, 1).assign(heat=np.random.default_rng(0).normal(size=82), seen="")
    table.loc[[2, 4, 5, 7], "seen"], table.loc[3, "heat"] = ["2", "1", "2", "not 1"], np.nan
    whole = ssf.Model(
        MOVEMENT, ssf.make_choices(steps_of(table), n_controls=12), n_states, streams={"heat": "normal"}, known="seen"
    )
    objective, stream = ssf.Posterior.objective_for(whole.subset(np.arange(7))), whole.structure.streams[0]
    theta = whole.priors.mu + 0.3 * np.random.default_rng(1).normal(size=whole.layout.size)
    mean, log_sd = theta[whole.layout.part_index[0]].T
    heat = stats.norm(stream.centre + stream.scale * mean, stream.scale * np.exp(log_sd)).logpdf(table[["heat"]][1:8])
    chances, matrix = (
        np.exp(objective.terms(theta, precise=True)[0] + np.nan_to_num(heat)),
        objective.matrices(theta)[0],
    )
    start, total = np.linalg.matrix_power(matrix, 500)[0], 0
    for path in map(np.array, itertools.product(range(n_states), repeat=7)):
        if list(path[[1, 3, 4]]) == [1, 0, 1] and path[6] != 0:
            total += start[path[0]] * matrix[path[:-1], path[1:]].prod() * chances[np.arange(7), path].prod()
    assert objective.loglik_by_group(theta)[0] == pytest.approx(np.log(total), abs=1e-8)
    assert objective.filter(theta).loglik.sum() == pytest.approx(np.log(total), abs=1e-3)
    slopes = finite_differences(lambda at: objective.value_and_gradient(at)[0], theta, 1e-5)
    np.testing.assert_allclose(objective.value_and_gradient(theta)[1], slopes, rtol=1e-4, atol=1e-4)


def alike(seed, n_steps=1500, **options):
    """The states move alike. One is calm, and the other is active and selects forest."""
    table = wander(
        n_steps, seed, gamma([300, 300]), (0.5, 0.5), habitat=FOREST, selection=lambda state, t: state, **options
    )
    return table.assign(activity=np.random.default_rng(seed).gamma(4, np.array([2, 10])[table["true_state"]]))


def choices_of(*tables):
    return ssf.make_choices(steps_of(*tables), {"forest": layer(FOREST)}, n_controls=54)


@pytest.mark.usefixtures("quick")
def test_a_herd_with_gaps_labels_a_stream_and_names_goes_through_everything(tmp_path):
    table = pd.concat([alike(a, 150, animal=f"a{a}") for a in range(3)], ignore_index=True)
    table["seen"] = table["true_state"].map({0: "calm", 1: "<busy>"}).where(table.index % 50 < 20)
    settings = {"streams": {"activity": "lognormal"}, "known": "seen", "state_names": ["<busy>", "calm"]}
    model = ssf.Model(f"{MOVEMENT} + (forest | animal)", choices_of(table.sample(frac=0.9, random_state=1)), **settings)
    ssf.write_results(post := ssf.sample(model, **SHORT), tmp_path)
    assert errors_in_sd(post, "stream_mean", [40, 8]).max() < 6 and held_out_labels(post)["auc"].min() > 0.9
    page, states = (tmp_path / "report.html").read_text(), pd.read_csv(tmp_path / "states.csv")
    assert "State 1 (&lt;busy&gt;)." in page and "<busy>" not in page and "states_out_of_order" not in page
    seen = model.choices.steps.extras["seen"].dropna()
    assert (states["state_name"][seen.index] == seen).all()
    simulated = ssf.simulate_from_fit(post, 100, seed=1).extras.groupby("true_state")["activity"].mean()
    assert simulated[1] > 2 * simulated[2]
    loaded = ssf.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.summary(), post.summary())
    assert "state 2 (calm)" in [each.get_text() for each in ssf.plot_stream(loaded).get_legend().get_texts()]
    bare = ssf.decode(loaded, ssf.read_track(table.drop(columns=["activity", "seen"]), "metres"), n_draws=10)
    assert "have no activity" in bare.attrs["notes"] and np.isfinite(bare["probability"]).all()
    assert np.isfinite(ssf.pointwise_log_likelihood(post, n_draws=4)).all() and len(ssf.validate(post, progress=False))
    with pytest.raises(ssf.InputError, match="different streams"):
        ssf.cross_validate({"with": model, "without": ssf.Model(MOVEMENT, model.choices)})
    with pytest.raises(ssf.InputError, match="cannot be corrected in a fit with streams"):
        ssf.correct_gps_error(post, 5)


@pytest.mark.parametrize("is_told", [True, False])
def test_labels_that_movement_cannot_tell_apart_get_a_caution(is_told):
    """Labels of pure noise have an AUC of 0.5, with an error of 0.026."""
    table = wander(1000, 1)
    state = table["true_state"] if is_told else pd.Series(np.random.default_rng(0).integers(2, size=len(table)))
    table["seen"] = state.map({0: "rest", 1: "feed"}).where(table.index % 100 < 50)
    model = ssf.Model(MOVEMENT, ssf.make_choices(steps_of(table), n_controls=33), known="seen")
    fit = ssf.fit_em(model, seed=1, n_starts=2)
    assert ("labels_not_told" in [caution.code for caution in fit.cautions]) != is_told
    assert not is_told or list(fit.model.structure.state_names) == ["rest", "feed"]


def sensed(shift=0, **changes):
    table = wander(400, 1)
    times = pd.date_range(table["time"][0], periods=6 * len(table), freq="10min") + pd.Timedelta(hours=shift)
    readings = pd.DataFrame(
        {
            "animal": "a",
            "time": times,
            "act": np.random.default_rng(0).gamma(2, 1 + 9 * table["true_state"].to_numpy().repeat(6)),
        }
    )
    return ssf.make_steps(
        ssf.read_track(table, "metres", sensors=readings.assign(**changes).sample(frac=1, random_state=1))
    ), readings


def test_sensors_are_averaged_over_each_step_and_their_clock_is_checked():
    steps, readings = sensed()
    np.testing.assert_allclose(steps.extras["act"], readings["act"].to_numpy().reshape(-1, 6).mean(axis=1)[1:-1])
    assert not steps.record.cautions and "seems to be 3 h ahead" in sensed(3)[0].record.warnings[0]
    with pytest.raises(ssf.InputError, match="matches no animal"):
        sensed(animal="b")
    with pytest.raises(ssf.InputError, match="falls within a step"):
        sensed(9000)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"streams": {"signed": "gamma"}}, "gamma values are zero or more"),
        ({"streams": {"signed": "cauchy"}}, "must be one of"),
        ({"streams": ["words"]}, "holds text"),
        ({"known": "words"}, "3 labels .* for 2 states"),
        ({"known": "true_state"}, "label '0', which is no state's"),
        ({"state_names": ["one"]}, "needs 2 different names"),
    ],
)
def test_bad_input_is_refused(settings, message):
    table = wander(61, 1).assign(signed=np.linspace(-1, 1, 63), words=["a", "b", "c"] * 21)
    with pytest.raises(ssf.InputError, match=message):
        ssf.Model(MOVEMENT, ssf.make_choices(steps_of(table), n_controls=8), **settings)


def test_a_stream_tells_nothing_at_a_step_that_spans_a_gap():
    table, before_gaps = alike(1, 200).drop([50, 120, 121]), [49, 119]

    def loglik(table):
        steps = ssf.make_steps(ssf.read_track(table, "metres"), gaps="use")
        model = ssf.Model(MOVEMENT, ssf.make_choices(steps, n_controls=12), streams={"activity": "gamma"})
        return ssf.Posterior.objective_for(model).loglik(model.priors.mu)

    def with_activity(value, at):
        return loglik(table.assign(activity=table["activity"].mask(table.index.isin(at), value)))

    assert with_activity(900, before_gaps) == with_activity(np.nan, before_gaps) != with_activity(900, [48])


def test_a_labelled_state_that_takes_in_other_steps_is_flagged_and_a_further_state_mends_it():
    """Beds and kills are both short steps. Travel has no label, and so no state."""
    table = wander(600, 1, gamma([19, 450]))
    table["seen"] = pd.Series(np.where(table.index // 25 % 2, "bed", "kill")).where(
        (table["true_state"] == 0) & (table.index < 150)
    )
    choices = ssf.make_choices(steps_of(table), n_controls=54)
    two, three = (ssf.fit_em(ssf.Model(MOVEMENT, choices, n, known="seen"), seed=1, n_starts=6) for n in (2, 3))
    assert cautions_of(two)["labels_unlike_state"].serious and "labels_unlike_state" not in cautions_of(three)
