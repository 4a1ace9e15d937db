import numpy as np
import pytest
from scipy import stats

import bayes_ssf as ssf
from tests.helpers import TRUTH, errors_in_sd, estimates, habitat, habitat_model, habitat_track


@pytest.mark.parametrize("simulate", [ssf.simulate_walk, ssf.simulate_track])
def test_lengths_turns_and_switches_have_their_distributions(simulate):
    steps = ssf.make_steps(simulate(600, n_animals=10, seed=1, **TRUTH))
    state = steps.extras["true_state"].to_numpy()
    for k, (mean, shape, kappa) in enumerate(
        zip(TRUTH["mean_step"], TRUTH["gamma_shape"], TRUTH["kappa"], strict=True), 1
    ):
        own = steps.table[state == k]
        assert stats.kstest(own["length"], stats.gamma(shape, scale=mean / shape).cdf).pvalue > 0.005
        turns = np.angle(np.sign(kappa) * np.exp(1j * own["turn"]))
        assert stats.kstest(turns, stats.vonmises(abs(kappa)).cdf).pvalue > 0.005
        assert (state[1:] == k)[state[:-1] == k].mean() == pytest.approx(TRUTH["transition"][k - 1][k - 1], abs=0.025)


def test_a_walk_with_two_targets_is_recovered():
    targets = {"a": (3000, 0), "b": (0, 3000)}
    track = ssf.simulate_walk(2000, targets=targets, attraction={"a": [0, 1], "b": [0.8, 0.5]}, seed=1, **TRUTH)
    fit = ssf.fit_em(ssf.RandomWalk(ssf.make_steps(track), targets), seed=1)
    assert errors_in_sd(fit, "beta", [0.5, 1.5 / 20, -0.5, 0, 0.8, 1, 2 / 300, 1.5, 1, 0.5]).max() < 3.8


def test_a_walk_stops_at_its_target():
    track = ssf.simulate_walk(9999, mean_step=5, targets={"a": (500, 0)}, attraction={"a": 9}, stop_within=30, seed=1)
    distance = np.hypot(track.fixes["x"] - 500, track.fixes["y"])
    assert distance.iloc[-1] < 30 <= distance.iloc[:-1].min()


def test_no_animal_leaves_the_map():
    fixes = habitat_track(200, mean_step=[500, 4000], n_animals=3).fixes[["x", "y"]]
    assert 0 < fixes.min(axis=None) < 200 and 7800 < fixes.max(axis=None) < 8000


def test_a_track_simulated_from_a_fit_returns_its_parameters(habitat_post):
    again = ssf.fit_em(habitat_model(ssf.simulate_from_fit(habitat_post, 4000, seed=2)), seed=1, n_starts=4)
    for name in ("beta", "transition_beta"):
        assert errors_in_sd(again, name, estimates(habitat_post, name)).max() < 3.8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"selection": {"cover[lake]": 1}}, r"no coefficient 'cover\[lake\]'.*cover\[meadow\]"),
        ({"selection": {"depth": 1}}, "'depth'"),
        ({"mean_step": [1, 2, 3]}, "one for each of 2 states"),
        ({"transition": [[0.9, 0.2], [0.2, 0.8]]}, "sum to 1"),
        ({"start": (-500, 0), "rasters": habitat()}, "misses the track"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(ssf.InputError, match=message):
        habitat_track(10, **changes)
