"""The PyTensor Op: the log-likelihood with the hidden states summed out."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayes_ssf.kernels.compiling.jit import source_version
from bayes_ssf.kernels.compiling.linking import by_name, exported
from bayes_ssf.kernels.likelihood import compose, compose_with_parts
from bayes_ssf.kernels.states.summing import SUMS
from bayes_ssf.model.emissions.emission import Compiled


class ForwardLoglik(Op):
    """``(thetas[group, entry], *arrays) -> (value, gradient)``; see ``kernels.likelihood.compose``.

    The gradient is an output of the same node, so a value with its gradient costs one pass over the design. With the
    forms of some ``parts``, their natural parameters follow thetas, and have a gradient too.
    """

    __props__ = ("emission", "states", "parts")

    def __init__(self, kind: type[Compiled], states: str, parts: tuple[str, ...] = ()) -> None:
        self.kind, self.emission = kind, kind.name
        self.states = states
        self.parts = parts

    @property
    def n_differentiable(self) -> int:
        return 2 if self.parts else 1

    def composed(self, wrap: Callable[[Any], Any] = lambda each: each) -> Any:
        return (compose_with_parts if self.parts else compose)(*self.kind.kernels, SUMS[self.states], wrap)

    def make_node(self, *inputs: Any) -> Apply:
        arrays = list(map(pt.as_tensor_variable, inputs))
        if arrays[0].ndim != 2:
            raise ValueError("thetas must be [group, entry].")
        free = [each.astype("float64") for each in arrays[: self.n_differentiable]]
        return Apply(self, [*free, *arrays[len(free) :]], [pt.dscalar(), *(each.type() for each in free)])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[list[Any]]) -> None:
        results = self.composed()(*map(np.ascontiguousarray, inputs))
        for cell, result in zip(output_storage, results, strict=True):
            cell[0] = np.asarray(result)

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [(), *arguments[-1][: self.n_differentiable]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i < self.n_differentiable] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if all(isinstance(each.type, DisconnectedType) for each in cotangents[1:]):
            gradients = [cotangents[0] * each for each in outputs[1:]]
        else:
            gradients = [
                grad_not_implemented(self, i, inputs[i], "No second derivatives.") for i in range(self.n_differentiable)
            ]
        return [*gradients, *(DisconnectedType()() for _ in inputs[len(gradients) :])]


@register_funcify_default_op_cache_key(ForwardLoglik)
def _to_numba(op: ForwardLoglik, node: Apply, **_: Any) -> tuple[Any, int]:
    kinds: list[Any] = [each.type for each in node.inputs]
    op.composed(exported)(*(numba.types.Array(numba.from_dtype(np.dtype(k.dtype)), k.ndim, "C") for k in kinds))
    loglik = numba_njit(op.composed(by_name))

    def forward_loglik(thetas: Any, *arrays: Any) -> Any:
        value, gradient = loglik(np.ascontiguousarray(thetas), *arrays)
        return np.array(value), gradient

    def with_parts(thetas: Any, natural: Any, *arrays: Any) -> Any:
        value, gradient, d_natural = loglik(np.ascontiguousarray(thetas), np.ascontiguousarray(natural), *arrays)
        return np.array(value), gradient, d_natural

    # PyTensor's cache key does not see source code.
    return numba_njit(with_parts if op.parts else forward_loglik), source_version()
