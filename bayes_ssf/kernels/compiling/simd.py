"""Explicit SIMD vectors for Numba.

A *row* holds one value for each of ``LANES`` steps. A *tile* is ``DEPTH`` rows: that many controls of
those steps. Arithmetic between a tile and a row repeats the row. LLVM splits both into whatever
registers the processor has, so nothing here is tied to one instruction set.

Indices count elements from the start of a C-contiguous array, and are not checked.
"""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from bayes_ssf.kernels.compiling.jit import kernel

LANES = 16
DEPTH = 4  # a float32 tile then takes half of the registers of AVX2
TILE = LANES * DEPTH

intrinsic: Any = extending.intrinsic  # its type hints keep the typing context as a parameter

_FUSE = ("contract",)
_I32 = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


def _llvm(dtype: Any, width: int) -> ir.VectorType:
    if dtype in types.integer_domain:
        return ir.VectorType(ir.IntType(dtype.bitwidth), width)
    return ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), width)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, _llvm(vector.dtype, vector.width))


def _address(context: Any, builder: Any, array_type: Any, array: Any, at: Any, width: int) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), _llvm(array_type.dtype, width).as_pointer())


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_I32, len(lanes)), lanes))


def _rows(builder: Any, vector: Any) -> list[Any]:
    return [_pick(builder, vector, list(range(i, i + LANES))) for i in range(0, vector.type.count, LANES)]


def _any(builder: Any, row_of_flags: Any) -> Any:
    bits = builder.bitcast(row_of_flags, ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@intrinsic
def load_row(_: Any, array: Any, at: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1], LANES), align=4)

    return _Vector(array.dtype, LANES)(array, types.intp), build


def _widening(array: Any, like: Any, width: int) -> Any:
    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = builder.load(_address(context, builder, array, args[0], args[1], width), align=2)
        if isinstance(array.dtype, types.Integer):
            return builder.sitofp(vector, _llvm(like.dtype, width))
        return vector if like.dtype == array.dtype else builder.fpext(vector, _llvm(like.dtype, width))

    return _Vector(like.dtype, width)(array, types.intp, like), build


@intrinsic
def load_tile(_: Any, array: Any, at: Any, like: Any) -> Any:
    """Load a tile of floats or signed integers, widened to the precision of the array ``like``."""
    return _widening(array, like, TILE)


@intrinsic
def widen_row(_: Any, array: Any, at: Any, like: Any) -> Any:
    """As ``load_tile``, for one row."""
    return _widening(array, like, LANES)


@intrinsic
def any_in_tile(_: Any, array: Any, at: Any) -> Any:
    """Whether some bit is set in a tile of float32 numbers."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        tile = builder.load(_address(context, builder, array, args[0], args[1], TILE), align=4)
        bits = reduce(builder.or_, _rows(builder, builder.bitcast(tile, ir.VectorType(_I32, TILE))))
        return _any(builder, builder.icmp_unsigned("!=", bits, ir.Constant(bits.type, None)))

    return types.boolean(array, types.intp), build


@intrinsic
def tile_of_zeros(_: Any, like: Any) -> Any:
    return _Vector(like.dtype, TILE)(like), lambda *_: ir.Constant(_llvm(like.dtype, TILE), None)


@intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], vector.width), align=4)

    return types.void(array, types.intp, vector), build


@intrinsic
def row_of(_: Any, value: Any, like: Any) -> Any:
    """One value in every lane, at the precision of the array ``like``."""

    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        blank = ir.Constant(_llvm(like.dtype, LANES), None)
        return _pick(builder, builder.insert_element(blank, args[0], _I32(0)), [0] * LANES)

    return _Vector(like.dtype, LANES)(like.dtype, like), build


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@intrinsic
def fold_max(_: Any, tile: Any, row: Any) -> Any:
    """The largest of ``row`` and the tile's rows, lane by lane."""

    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        rows = _rows(builder, args[0])
        while len(rows) > 1:
            rows = [_larger(builder, a, b) for a, b in zip(rows[::2], rows[1::2], strict=True)]
        return _larger(builder, rows[0], args[1])

    return row(tile, row), build


@intrinsic
def positive_part(_: Any, vector: Any) -> Any:
    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _larger(builder, ir.Constant(args[0].type, None), args[0])

    return vector(vector), build


@intrinsic
def at_most(_: Any, vector: Any, limit: Any) -> Any:
    """A NaN stays one."""

    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        limits = _pick(builder, builder.insert_element(args[0], args[1], _I32(0)), [0] * vector.width)
        return builder.select(builder.fcmp_ordered("<", limits, args[0]), limits, args[0])

    return vector(vector, vector.dtype), build


@intrinsic
def any_above(_: Any, row: Any, limit: Any) -> Any:
    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        limits = _pick(builder, builder.insert_element(args[0], args[1], _I32(0)), [0] * LANES)
        return _any(builder, builder.fcmp_ordered(">", args[0], limits))

    return types.boolean(row, row.dtype), build


@intrinsic
def fold_sum(_: Any, tile: Any, row: Any) -> Any:
    """``row`` plus the tile's rows: one by one, so that a product in ``tile`` fuses, in two chains that overlap."""

    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        parts, add = [args[1], *_rows(builder, args[0])], partial(builder.fadd, flags=_FUSE)
        return add(reduce(add, parts[: DEPTH // 2 + 1]), reduce(add, parts[DEPTH // 2 + 1 :]))

    return row(tile, row), build


@intrinsic
def exp(_: Any, vector: Any) -> Any:
    """``exp`` for arguments up to 80, exactly 1 at 0, and level below -60, or -300 in float64, against denormals."""
    bits = vector.dtype.bitwidth
    mantissa, bias, degree, floor = (23, 127, 4, -60) if bits == 32 else (52, 1023, 10, -300)
    # 2**f = 1 + f * series(f) on [-1/2, 1/2].
    nodes = 0.5 * np.cos(np.pi * (np.arange(32) + 0.5) / 32)
    series = np.polynomial.polynomial.polyfit(nodes, np.expm1(nodes * math.log(2)) / nodes, degree)

    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        floats, ints = args[0].type, ir.VectorType(ir.IntType(bits), vector.width)

        def constant(value: float) -> Any:
            return ir.Constant(floats, [float(value)] * vector.width)

        # Adding this rounds to an integer, and leaves the exponent of 2**integer in the low bits.
        rounder = constant(1.5 * 2**mantissa + bias)
        power = builder.fmul(_larger(builder, constant(floor), args[0]), constant(1 / math.log(2)), flags=_FUSE)
        rounded = builder.fadd(power, rounder, flags=_FUSE)
        fraction = builder.fsub(power, builder.fsub(rounded, rounder), flags=_FUSE)
        value = constant(series[-1])
        for coefficient in [*series[-2::-1], 1.0]:
            product = builder.fmul(value, fraction, flags=_FUSE)
            value = builder.fadd(product, constant(coefficient), flags=_FUSE)
        scale = builder.shl(builder.bitcast(rounded, ints), ir.Constant(ints, [mantissa] * vector.width))
        return builder.fmul(value, builder.bitcast(scale, floats))

    return vector(vector), build


@intrinsic
def log(_: Any, vector: Any) -> Any:
    """``log`` of positive float64 numbers that are not denormal. Exactly 0 at 1."""

    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        floats, ints = args[0].type, ir.VectorType(ir.IntType(64), vector.width)

        def constant(value: float, kind: Any = floats) -> Any:
            return ir.Constant(kind, [value] * vector.width)

        # Split off the power of two that leaves a number between the root of a half and the root of two.
        bits = builder.bitcast(args[0], ints)
        root_half = constant(int(np.float64(0.5**0.5).view(np.int64)), ints)
        power = builder.ashr(builder.sub(bits, root_half), constant(52, ints))
        rest = builder.bitcast(builder.sub(bits, builder.shl(power, constant(52, ints))), floats)
        # Its logarithm is twice the inverse hyperbolic tangent of this.
        ratio = builder.fdiv(builder.fsub(rest, constant(1.0)), builder.fadd(rest, constant(1.0)))
        square, series = builder.fmul(ratio, ratio), constant(2 / 19)
        for odd in range(17, 0, -2):
            series = builder.fadd(builder.fmul(series, square, flags=_FUSE), constant(2 / odd), flags=_FUSE)
        whole = builder.sitofp(builder.trunc(power, ir.VectorType(_I32, vector.width)), floats)
        value = builder.fadd(builder.fmul(whole, constant(math.log(2))), builder.fmul(series, ratio))
        return builder.fadd(value, builder.fsub(args[0], args[0]))  # a NaN stays one

    return vector(vector), build


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
            right = _pick(builder, args[1], [i % b.width for i in range(a.width)])
            return getattr(builder, instruction)(args[0], right, flags=_FUSE)

        return a(a, b), build

    @overload(symbol, strict=False)
    def _(a: Any, b: Any) -> Any:
        if isinstance(a, _Vector) and isinstance(b, _Vector) and a.width >= b.width:
            return lambda a, b: apply(a, b)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@kernel
def exp_in_place(values: np.ndarray) -> None:
    whole = values.size // LANES * LANES
    for i in range(0, whole, LANES):
        store(values, i, exp(load_row(values, i)))
    for i in range(whole, values.size):
        values.flat[i] = math.exp(values.flat[i])


@kernel
def log_in_place(values: np.ndarray) -> None:
    whole = values.size // LANES * LANES
    for i in range(0, whole, LANES):
        store(values, i, log(load_row(values, i)))
    for i in range(whole, values.size):
        values.flat[i] = math.log(values.flat[i])
