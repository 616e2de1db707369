"""Four numbers at a time, for table look-ups, which LLVM's loop vectorizer cannot help with.

A vector is a plain tuple of four floats. Once inlined, it stays in one register.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types

from fh.core.compile.jit import inline
from fh.core.constants import Array

Four = tuple[float, float, float, float]

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument

_FOUR = types.UniTuple(types.float64, 4)
_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_LANES = [ir.IntType(32)(lane) for lane in range(4)]


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = _VECTOR(ir.Undefined)
    for value, lane in zip(values, _LANES):
        vector = builder.insert_element(vector, value, lane)
    return vector


def _unpack(context: Any, builder: Any, vector: Any) -> Any:
    return context.make_tuple(builder, _FOUR, [builder.extract_element(vector, i) for i in _LANES])


def _vector(builder: Any, four: Any) -> Any:
    return _pack(builder, [builder.extract_value(four, i) for i in range(4)])


def address(vector: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A pointer to one `vector` of an array, for an intrinsic that takes (array, index, ...)."""
    if signature.args[0].layout != "C" or signature.args[0].dtype != types.float64:
        raise TypeError("vectors come from contiguous float64 arrays")
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [arguments[1]])


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The `index`-th group of four numbers in an array of any shape."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return _unpack(
            context, builder, builder.load(address(_VECTOR, context, builder, *call), align=8)
        )

    return _FOUR(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, four: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        builder.store(
            _vector(builder, call[1][2]), address(_VECTOR, context, builder, *call), align=8
        )

    return types.void(array, types.intp, _FOUR), generate


@intrinsic
def scale_add(typing: Any, factor: Any, x: Any, y: Any) -> Any:
    """factor × x + y."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, y = (_vector(builder, four) for four in arguments[1:])
        product = builder.fmul(_pack(builder, [arguments[0]] * 4), x, flags=["contract"])
        return _unpack(context, builder, builder.fadd(product, y, flags=["contract"]))

    return _FOUR(types.float64, _FOUR, _FOUR), generate


@inline
def cubics(table: Array, start: int, u: float) -> Four:
    """Four cubics in u, whose coefficients are the rows of four from `start` on."""
    return _three_more_powers(load(table, start + 3), table, start, u)


@inline
def sextics(table: Array, start: int, u: float) -> Four:
    """Four polynomials of degree 6, laid out as for `cubics`."""
    return _three_more_powers(cubics(table, start + 3, u), table, start, u)


@inline
def _three_more_powers(value: Four, table: Array, start: int, u: float) -> Four:
    """Horner's rule, written out: within a large kernel, LLVM leaves such a loop rolled."""
    value = scale_add(u, value, load(table, start + 2))
    value = scale_add(u, value, load(table, start + 1))
    return scale_add(u, value, load(table, start))
