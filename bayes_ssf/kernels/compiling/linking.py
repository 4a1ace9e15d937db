"""Calling a kernel from compiled code as one calls a function of a shared library: by its name.

Numba copies whatever a function calls into it, and optimises it all again. PyTensor wraps an Op four deep, so the
kernels would be compiled five times over.
"""

import hashlib
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import cgutils

from bayes_ssf.kernels.compiling.jit import source_version
from bayes_ssf.kernels.compiling.simd import intrinsic


def _plain(kind: Any) -> Any:
    """A kernel is compiled once, whether or not its arrays may be written to."""
    if isinstance(kind, tuple | types.BaseTuple):
        members: Any = kind
        return types.BaseTuple.from_types([_plain(each) for each in members])
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("A kernel's arrays must be contiguous.")
        return types.Array(kind.dtype, kind.ndim, "C")
    return kind


def _export(kernel: Any, arguments: Any) -> tuple[str, Any]:
    """Compile or load the kernel, and tell LLVM where it is. Returns its name and its signature."""
    arguments = tuple(_plain(arguments))
    kernel.compile(arguments)
    compiled = kernel.overloads[arguments]
    digest = hashlib.sha256(f"{arguments} {source_version()}".encode()).hexdigest()[:16]
    name = f"bayes_ssf_{kernel.__name__}_{digest}"
    binding.add_symbol(name, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    return name, compiled.signature


def exported(kernel: Any) -> Any:
    """The kernel as a function from Numba's types to its result's.

    Code that was cached finds a kernel only once this has been called with the types that it passes.
    """
    return lambda *arguments: _export(kernel, arguments)[1].return_type


def by_name(kernel: Any) -> Any:
    """The kernel, for compiled code to call."""

    @intrinsic
    def call(_: Any, *arguments: Any) -> Any:
        name, signature = _export(kernel, arguments)

        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            convention = context.call_conv
            kinds = signature.return_type, signature.args
            function = cgutils.get_or_insert_function(builder.module, convention.get_function_type(*kinds), name)
            status, result = convention.call_function(
                builder, function, *kinds, cgutils.unpack_tuple(builder, values[0])
            )
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return result

        return signature.return_type(types.StarArgTuple.from_types(arguments)), build

    return call
