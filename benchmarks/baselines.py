"""The same likelihood written plainly, with automatic differentiation. Both take ``beta[state, term]`` and the two
logits of leaving, and use the scaled forward recursion, which is the quicker form for either library."""

import numpy as np


def pytensor_scan(x: np.ndarray, offset: np.ndarray):
    """A compiled function that returns the value and both gradients."""
    import pytensor
    import pytensor.tensor as pt

    beta, logits = pt.dmatrix(), pt.dvector()
    eta = (beta @ pytensor.shared(x.reshape(-1, x.shape[-1]).T.copy())).reshape((2, *offset.shape)) + pytensor.shared(
        offset
    )
    logp, leave = (eta[:, :, 0] - pt.logsumexp(eta, axis=-1)).T, pt.sigmoid(logits)
    matrix = pt.stack([pt.stack([1 - leave[0], leave[0]]), pt.stack([leave[1], 1 - leave[1]])])

    def step(chances, predicted, matrix):
        joint = predicted * chances
        return (joint[:, None] * matrix).sum(axis=0) / joint.sum(), joint.sum()

    _, totals = pytensor.scan(step, pt.exp(logp), [leave[::-1] / leave.sum(), None], matrix, return_updates=False)
    value = pt.log(totals).sum()
    return pytensor.function([beta, logits], [value, *pt.grad(value, [beta, logits])])


def jax_loglik(beta, logits, x, offset):
    """``x`` is ``[term, step, choice]``."""
    import jax
    import jax.numpy as jnp

    eta = jnp.tensordot(beta, x, 1) + offset
    logp, leave = (eta[:, :, 0] - jax.nn.logsumexp(eta, axis=-1)).T, jax.nn.sigmoid(logits)
    matrix, top = jnp.array([[1 - leave[0], leave[0]], [leave[1], 1 - leave[1]]]), logp.max(axis=1, keepdims=True)

    def step(predicted, chances):
        joint = predicted * chances
        return joint @ matrix / joint.sum(), joint.sum()

    return top.sum() + jnp.log(jax.lax.scan(step, leave[::-1] / leave.sum(), jnp.exp(logp - top))[1]).sum()


def jax_scan(x: np.ndarray, offset: np.ndarray):
    """In float32, which is JAX's default and its faster mode."""
    import jax

    data = jax.numpy.asarray(x.transpose(2, 0, 1)), jax.numpy.asarray(offset)
    compiled = jax.jit(jax.value_and_grad(jax_loglik, (0, 1)))
    return lambda beta, logits: jax.block_until_ready(compiled(beta, logits, *data))
