"""Short vectors for Numba kernels: one operation works on all lanes at once.

LLVM's auto-vectoriser gives up on stencils that write the array they read, so the kernels say
what they mean with explicit vectors. LLVM maps them onto whatever the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

LANES = 16

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLAGS = ("contract", "nsz")
# Untyped, since callers do not pass the typing context that these functions take first.
intrinsic: Any = extending.intrinsic


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """An array that starts on a cache line, so that no vector in it straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


class _Vector(types.Type):
    def __init__(self, element: Any, width: int) -> None:
        self.element, self.width = element, width
        super().__init__(f"vector({element}x{width})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, target: _Vector) -> Any:
    if isinstance(kind, _Vector):
        return value
    empty = ir.Constant(context.get_value_type(target), None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, target.element), _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, target.width), None))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _binary(emit: Callable[..., Any], *, compares: bool = False) -> Any:
    """An operation on two vectors, or on a vector and a number."""

    def typed(_: Any, a: Any, b: Any) -> Any:
        kind = a if isinstance(a, _Vector) else b

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(_as_vector(context, builder, *pair, kind) for pair in pairs))

        return (_Vector(types.boolean, kind.width) if compares else kind)(a, b), build

    return intrinsic(typed)


def _define(operations: list[Any], implementation: Any) -> None:
    def choose(a: Any, b: Any) -> Any:
        def apply(a: Any, b: Any) -> Any:
            return implementation(a, b)

        return apply if isinstance(a, _Vector) or isinstance(b, _Vector) else None

    for operation in operations:
        overload(operation, jit_options={"forceinline": True})(choose)


_define([operator.add, operator.iadd], _binary(lambda ir, a, b: ir.fadd(a, b, flags=_FLAGS)))
_define([operator.sub, operator.isub], _binary(lambda ir, a, b: ir.fsub(a, b, flags=_FLAGS)))
_define([operator.mul, operator.imul], _binary(lambda ir, a, b: ir.fmul(a, b, flags=_FLAGS)))
_define([operator.truediv], _binary(lambda ir, a, b: ir.fdiv(a, b)))
_define([operator.and_, operator.iand], _binary(lambda ir, a, b: ir.and_(a, b)))
_define([operator.lt], _binary(lambda ir, a, b: ir.fcmp_ordered("<", a, b), compares=True))
_define([operator.gt], _binary(lambda ir, a, b: ir.fcmp_ordered(">", a, b), compares=True))

# Both give their second argument if the first is NaN, which kernels use to keep indices in range.
minimum = _binary(lambda ir, a, b: ir.select(ir.fcmp_ordered("<", a, b), a, b))
maximum = _binary(lambda ir, a, b: ir.select(ir.fcmp_ordered(">", a, b), a, b))


def _unary(name: str) -> Any:
    def typed(_: Any, a: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _call(builder, f"llvm.{name}.v{a.width}f32", values[0].type, values[0])

        return a(a), build

    return intrinsic(typed)


sqrt = _unary("sqrt")
floor = _unary("floor")


@intrinsic
def select(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """`a` in the lanes where `mask` holds, else `b`."""
    kind = _Vector(types.float32, mask.width)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    return kind(mask, a, b), build


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.vector.reduce.or.v{mask.width}i1", ir.IntType(1), values[0])

    return types.boolean(mask), build


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = _call(builder, f"llvm.vector.reduce.fadd.v{a.width}f32", _FLOAT, _FLOAT(-0.0), values[0])
        result.fastmath.add("reassoc")
        return result

    return types.float32(a), build


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [index], inbounds=True)


def _is_packed(array: Any, element: Any = types.float32) -> bool:
    return isinstance(array, types.Array) and array.dtype == element and array.layout == "C"


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """Vector number `index` of a float32 array taken as consecutive vectors of constant `width`."""
    if not (_is_packed(array) and isinstance(width, types.IntegerLiteral)):
        return None
    kind = _Vector(types.float32, width.literal_value)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(kind)
        return builder.load(_address(context, builder, array, values[0], values[1], vector), align=4)

    return kind(array, types.intp, width), build


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`."""
    if not _is_packed(array, vector.element):
        return None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], values[2].type)
        builder.store(values[2], address, align=4)

    return types.none(array, types.intp, vector), build


@intrinsic
def flat_index(_: Any, row: Any, stride: Any, column: Any) -> Any:
    """row·stride + column as 32-bit integers, for vectors that hold whole numbers."""
    kind = _Vector(types.int32, row.width)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        integers = context.get_value_type(kind)
        strides = _as_vector(context, builder, values[1], types.int32, kind)
        return builder.add(
            builder.mul(builder.fptosi(values[0], integers), strides), builder.fptosi(values[2], integers)
        )

    return kind(row, types.int32, column), build


@intrinsic
def gather_pairs(_: Any, array: Any, index: Any, offset: Any) -> Any:
    """The vectors array.flat[index + offset] and array.flat[index + offset + 1], by one load a lane."""
    if not _is_packed(array):
        return None
    pair = types.UniTuple(_Vector(types.float32, index.width), 2)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.IntType(64)
        base = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[2]])
        gathered = ir.Constant(ir.VectorType(wide, index.width), None)
        for lane in map(_INT, range(index.width)):
            address = builder.gep(base, [builder.zext(builder.extract_element(values[1], lane), wide)])
            both = builder.load(builder.bitcast(address, wide.as_pointer()), align=4)
            gathered = builder.insert_element(gathered, both, lane)
        floats = builder.bitcast(gathered, ir.VectorType(_FLOAT, 2 * index.width))
        order = ir.VectorType(_INT, index.width)
        halves = [
            builder.shuffle_vector(floats, floats, order(list(range(first, 2 * index.width, 2))))
            for first in (0, 1)
        ]
        return context.make_tuple(builder, pair, halves)

    return pair(array, index, types.intp), build


@intrinsic
def accumulate(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Add a vector to vector number `index` of a float64 array."""
    if not _is_packed(array, types.float64):
        return None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        doubles = ir.VectorType(ir.DoubleType(), vector.width)
        address = _address(context, builder, array, values[0], values[1], doubles)
        widened = builder.fpext(values[2], doubles)
        builder.store(builder.fadd(builder.load(address, align=8), widened), address, align=8)

    return types.none(array, types.intp, vector), build


def _float_address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset], inbounds=True), vector.as_pointer())


@intrinsic(prefer_literal=True)
def load_from(_: Any, array: Any, offset: Any, width: Any) -> Any:
    """The vector array.flat[offset : offset + width], which may start anywhere."""
    if not (_is_packed(array) and isinstance(width, types.IntegerLiteral)):
        return None
    kind = _Vector(types.float32, width.literal_value)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(kind)
        return builder.load(_float_address(context, builder, array, values[0], values[1], vector), align=4)

    return kind(array, types.intp, width), build


@intrinsic
def store_from(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """The reverse of `load_from`."""
    if not _is_packed(array, vector.element):
        return None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _float_address(context, builder, array, values[0], values[1], values[2].type)
        builder.store(values[2], address, align=4)

    return types.none(array, types.intp, vector), build


@intrinsic
def transposed(_: Any, rows: Any) -> Any:
    """The columns of a tuple of eight vectors of eight lanes."""
    # Pairs, fours and halves are swapped in turn; each of these shuffles is one instruction of AVX.
    rounds = (
        ([(0, 1), (2, 3), (4, 5), (6, 7)], [0, 8, 1, 9, 4, 12, 5, 13], 2),
        ([(0, 2), (1, 3), (4, 6), (5, 7)], [0, 1, 8, 9, 4, 5, 12, 13], 2),
        ([(0, 4), (1, 5), (2, 6), (3, 7)], [0, 1, 2, 3, 8, 9, 10, 11], 4),
    )

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors, order = cgutils.unpack_tuple(builder, values[0]), ir.VectorType(_INT, 8)
        for pairs, lanes, shift in rounds:
            vectors = [
                builder.shuffle_vector(vectors[a], vectors[b], order([lane + by for lane in lanes]))
                for a, b in pairs
                for by in (0, shift)
            ]
        return context.make_tuple(builder, rows, vectors[::2] + vectors[1::2])

    return rows(rows), build
