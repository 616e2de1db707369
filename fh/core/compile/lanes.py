"""Eight numbers that move as one, so that a kernel solves eight small problems at once.

In a kernel, `Lanes` do arithmetic like floats and with floats, and take `np.sqrt`, `np.rint` and
`np.fabs`. Arrays of them are float arrays whose last axis has length 8.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from fh.core.compile.simd import address, intrinsic
from fh.core.constants import Array

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ROOT_OF_HALF = int(np.sqrt(0.5).view(np.int64))  # its bits


class Lanes(types.Type):
    """The type of such a vector."""

    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = Lanes()


@extending.register_model(Lanes)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def empty(*shape: int) -> Array:
    """(*shape, 8), with each vector in one line of the cache."""
    size = math.prod(shape) * WIDTH
    memory = np.empty(size + WIDTH)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(*shape, WIDTH)


def empty_rows(*shape: int) -> Array:
    """`empty` in exactly this shape, whose last length is a multiple of 8."""
    return empty(math.prod(shape) // WIDTH).reshape(shape)


def zeros(*shape: int) -> Array:
    """`empty`, filled with zeros."""
    out = empty(*shape)
    out[...] = 0.0
    return out


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The `index`-th vector of an array of any shape."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(address(_VECTOR, context, builder, *call), align=8)

    return _LANES(array, types.intp), generate


@intrinsic
def load_from(typing: Any, array: Any, start: Any) -> Any:
    """Eight numbers of a flat array, from any `start` on."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        first = address(ir.DoubleType(), context, builder, *call)
        return builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=8)

    return _LANES(array, types.intp), generate


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the eight."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
        add = cgutils.get_or_insert_function(builder.module, kind, "llvm.vector.reduce.fadd.v8f64")
        return builder.call(add, [ir.DoubleType()(0.0), *arguments], fastmath=["reassoc"])

    return types.float64(_LANES), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        builder.store(call[1][2], address(_VECTOR, context, builder, *call), align=8)

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def same(typing: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _LANES(types.float64), generate


@intrinsic
def _guess_inverse_cube_root(typing: Any, lanes: Any) -> Any:
    """To 4%: the bits of a float are nearly its logarithm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single, whole = (ir.VectorType(kind, WIDTH) for kind in (ir.FloatType(), ir.IntType(32)))
        bits = builder.sitofp(builder.bitcast(builder.fptrunc(*arguments, single), whole), single)
        third = builder.fptosi(builder.fmul(bits, single([1 / 3] * WIDTH)), whole)
        guess = builder.sub(whole([0x54A2FA8C] * WIDTH), third)
        return builder.fpext(builder.bitcast(guess, single), _VECTOR)

    return _LANES(_LANES), generate


@extending.register_jitable(forceinline=True)
def inverse_cube_root(x: Any) -> Any:
    """x^(-1/3) to 2e-5, for x from 1e-37 to 1e38."""
    y = _guess_inverse_cube_root(x)
    for _ in range(2):
        y = y * (4 / 3 - (x * (1 / 3) * y) * (y * y))
    return y


@intrinsic
def _exponent_and_fraction(typing: Any, lanes: Any) -> Any:
    """k and f of positive numbers 2^k f, with f from √½ to √2."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.VectorType(ir.IntType(64), WIDTH)
        bits, shift = builder.bitcast(*arguments, whole), whole([52] * WIDTH)
        exponent = builder.ashr(builder.sub(bits, whole([_ROOT_OF_HALF] * WIDTH)), shift)
        fraction = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _VECTOR)
        parts = [builder.sitofp(exponent, _VECTOR), fraction]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_LANES, 2)(_LANES), generate


@extending.register_jitable(forceinline=True)
def log(x: Any) -> Any:
    """ln x to 1e-13, for x from 1e-307 to 1e307. NaN stays NaN."""
    exponent, fraction = _exponent_and_fraction(x)
    s = (fraction - 1.0) / (fraction + 1.0)
    series = same(0.0)
    for power in range(15, 0, -2):  # of artanh s
        series = series * (s * s) + 2 / power
    return exponent * np.log(2.0) + s * series + 0.0 * x


def _define(instruction: str, *operators: Any) -> None:
    @intrinsic
    def apply(typing: Any, x: Any, y: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _LANES(_LANES, _LANES), generate

    def choose(x, y):  # type: ignore[no-untyped-def]  # numba compares these two signatures
        if x == y == _LANES:
            return lambda x, y: apply(x, y)
        if x == _LANES:
            return lambda x, y: apply(x, same(y))
        return (lambda x, y: apply(same(x), y)) if y == _LANES else None

    for own in operators:
        extending.overload(own, jit_options={"forceinline": True})(choose)


def _define_function(function: Any) -> None:
    @intrinsic
    def apply(typing: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind, name = (
                ir.FunctionType(_VECTOR, [_VECTOR]),
                f"llvm.{function.__name__}.v{WIDTH}f64",
            )
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, name), arguments
            )

        return _LANES(_LANES), generate

    def choose(x):  # type: ignore[no-untyped-def]
        return (lambda x: apply(x)) if x == _LANES else None

    extending.overload(function, jit_options={"forceinline": True})(choose)


_define_function(np.sqrt)
_define_function(np.rint)
_define_function(np.fabs)
_define("fdiv", operator.truediv)
_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
