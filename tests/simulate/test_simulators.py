import numpy as np
import pytest
from scipy import stats

import bayes_ssf as ssf
from tests.helpers import TRUTH, habitat, habitat_track


@pytest.mark.parametrize("simulate", [ssf.simulate_walk, ssf.simulate_track])
def test_lengths_turns_and_switches_have_their_distributions(simulate):
    steps = ssf.make_steps(simulate(300, n_animals=40, seed=1, **TRUTH))
    state = steps.extras["true_state"].to_numpy()
    for k, (mean, shape, kappa) in enumerate(
        zip(TRUTH["mean_step"], TRUTH["gamma_shape"], TRUTH["kappa"], strict=True), 1
    ):
        own = steps.table[state == k]
        assert stats.kstest(own["length"], stats.gamma(shape, scale=mean / shape).cdf).pvalue > 1e-7
        turns = np.angle(np.sign(kappa) * np.exp(1j * own["turn"]))
        assert stats.kstest(turns, stats.vonmises(abs(kappa)).cdf).pvalue > 1e-7
        assert (state[1:] == k)[state[:-1] == k].mean() == pytest.approx(TRUTH["transition"][k - 1][k - 1], abs=0.05)


def test_a_walk_stops_at_its_target():
    track = ssf.simulate_walk(9999, mean_step=5, targets={"a": (500, 0)}, attraction={"a": 9}, stop_within=30, seed=1)
    distance = np.hypot(track.fixes["x"] - 500, track.fixes["y"])
    assert distance.iloc[-1] < 30 <= distance.iloc[:-1].min()


def test_no_animal_leaves_the_map():
    fixes = habitat_track(100, mean_step=[500, 4000], n_animals=6).fixes[["x", "y"]]
    assert 0 < fixes.min(axis=None) < 300 and 7700 < fixes.max(axis=None) < 8000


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
