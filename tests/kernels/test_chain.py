import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

from bayes_ssf.kernels.states.chain import backward, forward, stationary, transition_matrices
from bayes_ssf.kernels.states.paths import sample_path, viterbi
from tests.helpers import enumerate_paths


def problem(seed, n_steps, n_states):
    rng = np.random.default_rng(seed)
    first = np.append(True, rng.random(n_steps - 1) < 0.25)
    matrices = softmax(rng.normal(size=(3, n_states, n_states)), axis=-1)
    return 2 * rng.normal(size=(n_steps, n_states)), matrices, rng.integers(3, size=n_steps).astype(np.int32), first


@given(st.integers(0, 10_000), st.integers(1, 6), st.integers(1, 3))
def test_likelihood_smoothing_and_viterbi_match_enumeration(seed, n_steps, n_states):
    logp, matrices, row, first = problem(seed, n_steps, n_states)
    paths, joint = enumerate_paths(logp, matrices[row], first)
    predicted, update, loglik = forward(logp, matrices, row, first)
    assert loglik.sum() == pytest.approx(logsumexp(joint))
    expected = np.einsum("n,ntk->tk", softmax(joint), np.eye(n_states)[paths])
    np.testing.assert_allclose(backward(predicted, update, matrices, row, first)[0], expected, atol=1e-12)
    best = viterbi(logp, np.log(matrices), np.log(stationary(matrices)), row, first)
    np.testing.assert_array_equal(best, paths[joint.argmax()])


def test_sampled_paths_have_the_enumerated_frequencies():
    logp, matrices, row, first = problem(3, 5, 2)
    _, joint = enumerate_paths(logp / 2, matrices[row], first)
    predicted, update, _ = forward(logp / 2, matrices, row, first)
    uniforms = np.random.default_rng(0).random((40_000, 5))
    drawn = np.array([sample_path(predicted * update, matrices, row, first, u) for u in uniforms])
    frequencies = np.bincount(drawn @ 2 ** np.arange(4, -1, -1), minlength=32) / len(drawn)
    assert (np.abs(frequencies - softmax(joint)) < 6 * np.sqrt((softmax(joint) + 1e-3) / len(drawn))).all()


def test_a_very_long_track_with_extreme_values_stays_exact():
    n = 500_000
    logp = np.tile([[-5000.0, -9000.0], [-9000.0, -5000.0]], (n // 2, 1))
    matrices = transition_matrices(np.array([[[0.0, -100.0], [-100.0, 0.0]]]))
    row, first = np.zeros(n, np.int32), np.arange(n) == 0
    predicted, update, loglik = forward(logp, matrices, row, first)
    assert loglik.sum() == pytest.approx(-5000.0 * n - 100.0 * (n - 1) + np.log(0.5), rel=1e-13)
    np.testing.assert_allclose(backward(predicted, update, matrices, row, first)[0], logp > -6000, atol=1e-8)
