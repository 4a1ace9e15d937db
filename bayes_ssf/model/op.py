"""The PyTensor Op: the log-likelihood with the hidden states summed out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_ssf.kernels.jit import source_version
from bayes_ssf.model.emissions import LOGLIK_KERNELS


class ForwardLoglik(Op):
    """``(beta, logits, data, group, row, first, slot) -> (value, d_beta, d_logits)``; see ``choice_loglik``.

    The gradients are outputs of the same node, so a value with its gradient costs one pass over the design.
    """

    __props__ = ("emission",)

    def __init__(self, emission: str) -> None:
        self.emission = emission

    def make_node(self, *inputs: Any) -> Apply:
        beta, logits, *data = map(pt.as_tensor_variable, inputs)
        if beta.ndim != 3 or logits.ndim != 3:
            raise ValueError("beta must be [group, state, term], and logits [matrix, from, to].")
        beta = beta.astype("float64")
        logits = logits.astype("float64")
        return Apply(self, [beta, logits, *data], [pt.dscalar(), beta.type(), logits.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[list[Any]]) -> None:
        results = LOGLIK_KERNELS[self.emission](*map(np.ascontiguousarray, inputs))
        for cell, result in zip(output_storage, results, strict=True):
            cell[0] = np.asarray(result)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        shapes = arguments[-1]
        return [(), shapes[0], shapes[1]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i < 2] * 3 for i in range(len(node.inputs))]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            gradients = [cotangents[0] * outputs[1], cotangents[0] * outputs[2]]
        else:
            gradients = [grad_not_implemented(self, i, inputs[i], "No second derivatives.") for i in (0, 1)]
        return [*gradients, *(DisconnectedType()() for _ in inputs[2:])]


@register_funcify_default_op_cache_key(ForwardLoglik)
def _to_numba(op: ForwardLoglik, **_: Any) -> tuple[Any, int]:
    kernel = LOGLIK_KERNELS[op.emission]

    @numba_njit
    def forward_loglik(beta: Any, logits: Any, data: Any, group: Any, row: Any, first: Any, slot: Any) -> Any:
        beta = np.ascontiguousarray(beta)
        logits = np.ascontiguousarray(logits)
        value, d_beta, d_logits = kernel(beta, logits, np.ascontiguousarray(data), group, row, first, slot)
        return np.array(value), d_beta, d_logits

    # PyTensor's cache key does not see source code.
    return forward_loglik, source_version()
