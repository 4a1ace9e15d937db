import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, softmax

from bayes_ssf.kernels.choice import choice_probabilities, choice_terms, empty_design, pack
from bayes_ssf.kernels.likelihood import choice_loglik
from bayes_ssf.kernels.walk import walk_terms
from bayes_ssf.model.op import ForwardLoglik
from tests.helpers import choice_logp, enumerate_paths, finite_differences


def problem(seed, n_steps, n_controls, n_terms=3, n_states=2, n_groups=2):
    rng = np.random.default_rng(seed)
    x, offset = rng.normal(size=(n_terms, n_steps, n_controls + 1)), rng.normal(size=(n_steps, n_controls + 1))
    offset[:, 1:][rng.random((n_steps, n_controls)) < 0.2] = -np.inf
    design = empty_design(n_steps, n_controls, n_terms)
    pack(design, 0, x, offset)
    group = np.sort(rng.integers(n_groups, size=n_steps)).astype(np.int32)
    return x, offset, design, rng.normal(size=(n_groups, n_states, n_terms)), group


@given(st.integers(0, 999), st.integers(1, 50), st.integers(1, 40), st.integers(1, 5), st.integers(1, 4))
def test_choice_probabilities_match_numpy_for_any_shape(seed, n_steps, n_controls, n_terms, n_states):
    x, offset, design, beta, group = problem(seed, n_steps, n_controls, n_terms, n_states)
    expected = choice_logp(x, offset, beta[group])
    for dtype in (np.float32, np.float64):
        np.testing.assert_allclose(
            choice_terms(design, beta.astype(dtype), group, np.empty((0, 0)), 0)[0], expected, atol=2e-5
        )
    whole = softmax(np.einsum("ptj,tp->tj", x, beta[group, 0]) + offset, axis=1)
    found = choice_probabilities(design, slice(0, n_steps), beta[group, 0], n_controls + 1)
    np.testing.assert_allclose(found, whole, atol=2e-5)


@pytest.mark.parametrize("size", [1e2, 1e4, 1e8])
def test_extreme_coefficients_stay_accurate(size):
    x, offset, design, beta, group = problem(1, 40, 30)
    logp, score, _ = choice_terms(design, (size * beta).astype(np.float32), group, np.empty((0, 0)), 1)
    np.testing.assert_allclose(logp, choice_logp(x, offset, size * beta[group]), rtol=1e-4, atol=1e-4)
    assert np.isfinite(score).all()


def test_single_precision_keeps_the_loglik_to_1e_3_at_the_papers_size():
    x, offset, design, beta, group = problem(2, 3071, 500, 7, n_groups=1)
    single = choice_terms(design, beta.astype(np.float32), group, np.empty((0, 0)), 0)[0]
    assert np.abs((single - choice_logp(x, offset, beta[group])).sum(axis=0)).max() < 1e-3


@pytest.mark.parametrize("n_states", [1, 2, 3])
def test_gradients_match_finite_differences_of_the_enumerated_likelihood(n_states):
    x, offset, design, beta, group = problem(4, 6, 9, n_states=n_states)
    logits = np.random.default_rng(5).normal(size=(2, n_states, n_states))
    row, first = np.array([0, 1, 1, 1, 0, 1], np.int32), np.array([1, 0, 0, 1, 0, 0], bool)

    def plain(beta, logits):
        return logsumexp(enumerate_paths(choice_logp(x, offset, beta[group]), softmax(logits, axis=-1)[row], first)[1])

    value, d_beta, d_logits = choice_loglik(beta, logits, design, group, row, first, np.arange(6, dtype=np.int32))
    assert value == pytest.approx(plain(beta, logits), abs=2e-5)
    np.testing.assert_allclose(d_beta, finite_differences(lambda b: plain(b, logits), beta), atol=5e-5)
    np.testing.assert_allclose(d_logits, finite_differences(lambda g: plain(beta, g), logits), atol=5e-5)


def walk_problem(size):
    rng = np.random.default_rng(6)
    length, angles = rng.gamma(2, 1, 30), rng.uniform(-np.pi, np.pi, (2, 30))
    data = np.column_stack([length, *(wave(angle) for angle in angles for wave in (np.cos, np.sin))])
    return length, angles, data, np.array([[[0.5, 1.2, 0.7 * size, -0.4 * size]]])


@pytest.mark.parametrize("size", [0.1, 5, 60])
def test_the_exact_walk_matches_scipy(size):
    length, angles, data, beta = walk_problem(size)
    consensus = beta[0, 0, 2:] @ np.exp(1j * angles)
    expected = stats.gamma(1.5, scale=1 / 1.2).logpdf(length) + stats.vonmises(abs(consensus)).logpdf(
        np.angle(consensus)
    )
    np.testing.assert_allclose(walk_terms(data, beta, np.zeros(30, np.int32), np.empty((0, 0)), 0)[0][:, 0], expected)


@pytest.mark.parametrize("exact", [False, True])
def test_score_and_information_match_finite_differences(exact):
    _, _, data, beta = walk_problem(5) if exact else problem(7, 30, 12, n_states=1, n_groups=1)[:4]
    weights, group = np.random.default_rng(8).random((30, 1)), np.zeros(30, np.int32)

    def terms(at):
        return (walk_terms if exact else choice_terms)(data, at, group, weights, 2)

    score = finite_differences(lambda at: (weights * terms(at)[0]).sum(), beta)[0, 0]
    np.testing.assert_allclose(weights[:, 0] @ terms(beta)[1][:, 0], score, rtol=1e-5)
    hessian = [
        finite_differences(lambda at, p=p: weights[:, 0] @ terms(at)[1][:, 0, p], beta)[0, 0] for p in range(len(score))
    ]
    np.testing.assert_allclose(terms(beta)[2][0], -np.array(hessian), atol=1e-5)


def test_the_op_matches_a_plain_pytensor_scan():
    x, offset, design, beta_value, group = problem(9, 25, 10, n_groups=1)
    beta, logits = pt.dtensor3(), pt.dtensor3()
    eta = pt.tensordot(beta[0], x, 1) + np.maximum(offset, -1e3)
    logp, matrix = (eta[:, :, 0] - pt.logsumexp(eta, axis=-1)).T, pt.special.softmax(logits[0], axis=-1)
    start = pt.stack([matrix[1, 0], matrix[0, 1]]) / (matrix[1, 0] + matrix[0, 1])
    alphas = pytensor.scan(
        lambda here, alpha, log_matrix: pt.logsumexp(alpha[:, None] + log_matrix, axis=0) + here,
        logp[1:],
        pt.log(start) + logp[0],
        pt.log(matrix),
        return_updates=False,
    )
    plain = 3 * pt.logsumexp(alphas[-1])
    ours = (
        3
        * ForwardLoglik("choice sets")(
            beta, logits, design, group, group, np.arange(25) == 0, np.arange(25, dtype=np.int32)
        )[0]
    )
    values = beta_value, np.array([[[0.3, -1.0], [0.2, 0.9]]])

    def evaluate(value, mode):
        return pytensor.function([beta, logits], [value, *pt.grad(value, [beta, logits])], mode=mode)(*values)

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):  # or scan would compile its loop, slowly
        expected = evaluate(plain, "FAST_COMPILE")
    for mode in ("FAST_COMPILE", "NUMBA"):
        for found, wanted in zip(evaluate(ours, mode), expected, strict=True):
            np.testing.assert_allclose(found, wanted, atol=3e-4)
