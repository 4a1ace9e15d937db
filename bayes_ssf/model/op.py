"""The PyTensor Op: the log-likelihood with the hidden states summed out."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_ssf.kernels.jit import source_version
from bayes_ssf.kernels.likelihood import compose
from bayes_ssf.kernels.linking import by_name, exported
from bayes_ssf.kernels.summing import SUMS
from bayes_ssf.model.emissions import KERNELS


class ForwardLoglik(Op):
    """``(thetas[group, entry], *arrays) -> (value, gradient)``; see ``kernels.likelihood.compose``.

    The gradient is an output of the same node, so a value with its gradient costs one pass over the design.
    """

    __props__ = ("emission", "states")

    def __init__(self, emission: str, states: str) -> None:
        self.emission = emission
        self.states = states

    @property
    def kernels(self) -> tuple[Any, Any, Any]:
        return (*KERNELS[self.emission], SUMS[self.states])

    def make_node(self, *inputs: Any) -> Apply:
        thetas, *arrays = map(pt.as_tensor_variable, inputs)
        if thetas.ndim != 2:
            raise ValueError("thetas must be [group, entry].")
        thetas = thetas.astype("float64")
        return Apply(self, [thetas, *arrays], [pt.dscalar(), thetas.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[list[Any]]) -> None:
        results = compose(*self.kernels)(*map(np.ascontiguousarray, inputs))
        for cell, result in zip(output_storage, results, strict=True):
            cell[0] = np.asarray(result)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [(), arguments[-1][0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i == 0] * 2 for i in range(len(node.inputs))]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if isinstance(cotangents[1].type, DisconnectedType):
            gradient = cotangents[0] * outputs[1]
        else:
            gradient = grad_not_implemented(self, 0, inputs[0], "No second derivatives.")
        return [gradient, *(DisconnectedType()() for _ in inputs[1:])]


@register_funcify_default_op_cache_key(ForwardLoglik)
def _to_numba(op: ForwardLoglik, node: Apply, **_: Any) -> tuple[Any, int]:
    kinds: list[Any] = [each.type for each in node.inputs]
    compose(*op.kernels, exported)(
        *(numba.types.Array(numba.from_dtype(np.dtype(k.dtype)), k.ndim, "C") for k in kinds)
    )
    loglik = numba_njit(compose(*op.kernels, by_name))

    @numba_njit
    def forward_loglik(thetas: Any, *arrays: Any) -> Any:
        value, gradient = loglik(np.ascontiguousarray(thetas), *arrays)
        return np.array(value), gradient

    # PyTensor's cache key does not see source code.
    return forward_loglik, source_version()
