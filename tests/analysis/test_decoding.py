import numpy as np
import pytest
import xarray as xr

import bayes_ssf as ssf


def test_streamed_intervals_equal_those_of_all_the_draws(post):
    states = ssf.decode(post, n_draws=201)
    every = np.array([post.objective.filter(theta).smoothed() for theta in post.thetas(201)])
    np.testing.assert_allclose(states["probability"], every.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(
        [states["lower"], states["upper"]], np.quantile(every, [0.025, 0.975], axis=0), atol=1e-6
    )
    xr.testing.assert_equal(post.idata["states"].to_dataset(), states)


def test_sampled_paths_average_to_the_probabilities_and_steps_keep_their_times(mle, steps):
    states = ssf.decode(mle, n_paths=1000)
    np.testing.assert_allclose((states["path"] == 2).mean("sample"), states["probability"].sel(state=2), atol=0.1)
    for end in ("start_time", "end_time"):
        np.testing.assert_array_equal(states[end], steps.table[end].dt.tz_localize(None))


def test_only_a_fit_can_be_decoded(model):
    with pytest.raises(ssf.InputError, match="not Model"):
        ssf.decode(model)
