import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, softmax

from bayes_ssf.kernels.choices.choice import choice_terms, empty_design, pack
from bayes_ssf.kernels.choices.probabilities import choice_probabilities
from bayes_ssf.kernels.compiling.simd import exp_in_place, log_in_place
from bayes_ssf.kernels.likelihood import compose, emit_choices, pull_scores
from bayes_ssf.kernels.states.summing import SUMS, sum_for
from bayes_ssf.kernels.walk import walk_terms
from bayes_ssf.model.emissions.choice_sets import ChoiceSets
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


def test_single_precision_errors_do_not_build_up_at_the_papers_size():
    x, offset, design, beta, group = problem(2, 3071, 500, 7, n_groups=1)
    single = choice_terms(design, beta.astype(np.float32), group, np.empty((0, 0)), 0)[0]
    exact = choice_logp(x, offset, beta[group])
    assert (np.abs((single - exact).sum(axis=0)) < 2 * np.finfo(np.float32).eps * np.abs(exact).sum(axis=0)).all()


def test_the_vector_exp_and_log_match_numpy():
    values = np.geomspace(1e-300, 1e300, 1001)
    log_in_place(logs := values.copy())
    np.testing.assert_allclose(logs, np.log(values), rtol=1e-12, atol=1e-12)
    exp_in_place(powers := np.linspace(-300, 0, 1001))
    np.testing.assert_allclose(powers, np.exp(np.linspace(-300, 0, 1001)), rtol=1e-12)


def plain_layout(n_states, n_terms, n_switching):
    """The arrays of a layout whose theta is all of beta, and then all of switch."""
    n_beta, size = n_states * n_terms, n_states * (n_terms + n_states * n_switching)
    to_beta = np.eye(size + 1)[:, :n_beta].reshape(-1, n_states, n_terms)
    to_switch = np.eye(size + 1, size)[:, n_beta:].reshape(size + 1, n_states, n_states, n_switching)
    return np.zeros((size, 0)), to_beta.copy(), to_switch.copy()


@pytest.mark.parametrize(("n_states", "states"), [(1, "one"), (2, "two"), (2, "any"), (3, "three"), (3, "any")])
def test_gradients_match_finite_differences_of_the_enumerated_likelihood(n_states, states):
    x, offset, design, _, group = problem(4, 6, 9, n_states=n_states)
    layout, rng = plain_layout(n_states, 3, 2), np.random.default_rng(5)
    thetas, covariates = rng.normal(size=(2, len(layout[0]))), rng.normal(size=(3, 2))
    row, first = np.array([0, 1, 1, 2, 0, 1], np.int32), np.array([1, 0, 0, 1, 0, 0], bool)
    row_group = np.array([0, 1, 1], np.int32)

    def plain(thetas):
        beta = thetas[:, : 3 * n_states].reshape(2, n_states, 3)
        logits = np.einsum("mijq,mq->mij", thetas[row_group, 3 * n_states :].reshape(3, n_states, -1, 2), covariates)
        return logsumexp(enumerate_paths(choice_logp(x, offset, beta[group]), softmax(logits, axis=-1)[row], first)[1])

    chain = covariates, row_group, row, first, np.arange(6, dtype=np.int32), np.arange(n_states)
    value, gradient = compose(emit_choices, pull_scores, SUMS[states])(thetas, *layout, group, *chain, design)
    assert value == pytest.approx(plain(thetas), abs=2e-5)
    np.testing.assert_allclose(gradient, finite_differences(plain, thetas), atol=5e-5)


@pytest.mark.parametrize(("n_states", "spans_gaps"), [(2, True), (3, False)])
@given(st.integers(0, 999), st.sampled_from([1, 30, 300]))
def test_each_quick_sum_is_the_general_one_across_gaps(n_states, spans_gaps, seed, size):
    rng = np.random.default_rng(seed)
    first = np.append(True, rng.random(299) < 0.03)
    continues = ~first & (rng.random(300) < 0.3 * spans_gaps)
    row = (rng.integers(4, size=300) + 4 * continues).astype(np.int32)
    ends = ~np.append(continues[1:], False)
    slot = np.flatnonzero(ends & (rng.random(300) < 0.8)).astype(np.int32)
    switch, shown = rng.normal(size=(2, n_states, n_states, 3)), np.arange(n_states)
    arrays = switch, rng.normal(size=(4, 3)), np.array([0, 0, 1, 1], np.int32), row, first, slot, shown
    logp = size * rng.normal(size=(len(slot), n_states))
    name = sum_for(shown, spans_gaps)
    assert name != "any"
    assert sum_for(shown[::-1], spans_gaps) == sum_for(np.arange(3), True) == "any"
    for quick, general in zip(SUMS[name](logp, *arrays), SUMS["any"](logp, *arrays), strict=True):
        np.testing.assert_allclose(quick, general, rtol=1e-8, atol=1e-8)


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

    def total(at):
        return terms(at)[1][0, :, :30] @ weights[:, 0]

    np.testing.assert_allclose(total(beta), score, rtol=1e-5)
    hessian = [finite_differences(lambda at, p=p: total(at)[p], beta)[0, 0] for p in range(len(score))]
    np.testing.assert_allclose(terms(beta)[2][0], -np.array(hessian), atol=1e-5)


def test_the_op_matches_a_plain_pytensor_scan():
    x, offset, design, beta_value, group = problem(9, 25, 10, n_groups=1)
    thetas = pt.dmatrix()
    beta, logits = thetas[0, :6].reshape((2, 3)), thetas[0, 6:].reshape((2, 2))
    eta = pt.tensordot(beta, x, 1) + np.maximum(offset, -1e3)
    logp, matrix = (eta[:, :, 0] - pt.logsumexp(eta, axis=-1)).T, pt.special.softmax(logits, axis=-1)
    start = pt.stack([matrix[1, 0], matrix[0, 1]]) / (matrix[1, 0] + matrix[0, 1])
    alphas = pytensor.scan(
        lambda here, alpha, log_matrix: pt.logsumexp(alpha[:, None] + log_matrix, axis=0) + here,
        logp[1:],
        pt.log(start) + logp[0],
        pt.log(matrix),
        return_updates=False,
    )
    plain = 3 * pt.logsumexp(alphas[-1])
    chain = np.ones((1, 1)), np.zeros(1, np.int32), group, np.arange(25) == 0, np.arange(25, dtype=np.int32)
    chain += (np.arange(2),)
    ours = 3 * ForwardLoglik(ChoiceSets, "two")(thetas, *plain_layout(2, 3, 1), group, *chain, design)[0]
    values = np.append(beta_value, [0.3, -1.0, 0.2, 0.9])[None]

    def evaluate(value, mode):
        return pytensor.function([thetas], [value, pt.grad(value, thetas)], mode=mode)(values)

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):  # or scan would compile its loop, slowly
        expected = evaluate(plain, "FAST_COMPILE")
    for mode in ("FAST_COMPILE", "NUMBA"):
        for found, wanted in zip(evaluate(ours, mode), expected, strict=True):
            np.testing.assert_allclose(found, wanted, atol=3e-4)
