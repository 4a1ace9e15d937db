"""The PyMC model's log density and gradient, as a function that threads can call at once.

``pm.sample`` would compile a fresh wrapper on every call, copy the design twice, and start all chains from one
point. Going to PyTensor directly avoids all three.
"""

import threading
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs

from bayes_ssf.inference.search.optimise import ValueAndGradient

_compiled: dict[Any, tuple[Any, list[str]]] = {}
_lock = threading.Lock()


def _shared(graph: pm.Model) -> dict[str, Any]:
    inputs = graph_inputs([*graph.free_RVs, *graph.potentials])
    return {
        each.name: each
        for each in inputs
        if each.name and isinstance(each.type, pt.TensorType) and hasattr(each, "get_value")
    }


@pytensor.config.change_flags(floatX="float64")
def _compile(graph: pm.Model) -> tuple[Any, list[str]]:
    """A function of the flat point and the named data. It keeps no data alive."""
    point = pt.dvector("point")
    shared = _shared(graph)
    pieces, at = {}, 0
    for variable, value in zip(graph.free_RVs, graph.value_vars, strict=True):
        shape = [graph.dim_lengths[dim] for dim in graph.named_vars_to_dims[variable.name]]
        size = pt.prod(shape)
        piece = point[at : at + size] if len(graph.free_RVs) > 1 else point
        pieces[value] = piece.reshape(shape) if len(shape) > 1 else piece
        at = at + size
    inputs = {name: shared[name].type(name) for name in sorted(shared)}
    density = graph_replace(graph.logp(), pieces)
    density = graph_replace(density, {shared[name]: inputs[name] for name in inputs}, strict=False)
    outputs: Any = [density, pt.grad(density, point)]
    # The priors were checked when they were set.
    mode = pytensor.compile.get_mode("NUMBA").including("local_remove_check_parameter")
    function = pytensor.function([point, *inputs.values()], outputs, mode=mode, on_unused_input="ignore")
    function.vm.jit_fn.targetoptions["nogil"] = True  # Numba compiles on the first call, which is still to come
    return function, list(inputs)


def log_density(graph: pm.Model) -> ValueAndGradient:
    """A function of the model's unconstrained values, flattened and joined in order."""
    data = {name: variable.get_value(borrow=True) for name, variable in _shared(graph).items()}
    key = graph["loglik"].owner.op, *((name, data[name].dtype, data[name].ndim) for name in sorted(data))
    with _lock:
        if key not in _compiled:
            _compiled[key] = _compile(graph)
    function, names = _compiled[key]
    jitted = function.vm.jit_fn
    arguments = [data[name] for name in names]

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = jitted(point, *arguments)
        return float(value), gradient

    return evaluate
