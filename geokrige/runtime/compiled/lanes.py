"""Vectors for the compiled loops: eight numbers side by side, with the usual arithmetic and comparisons.

numba vectorises a long loop by itself, but in one of ten or fifty steps its checks and remainders cost more than the
work, and sums do not stay in the registers. These are LLVM's own vectors, which it splits to suit any processor. A
plain number among them stands for itself in each lane. As elsewhere, only NUMBA_BOUNDSCHECK=1 checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, overload, register_model

from geokrige.runtime.arrays import Floats
from geokrige.runtime.compiled.decorators import inlined, nested

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

#: The lanes of a vector.
LANES = 8
#: The most doubles in a vector of which six fit the registers. Long products are a third faster in such vectors.
WIDE = 2 * LANES if "+avx512f" in _FEATURES else LANES
#: A vector, which exists only in compiled code.
Lanes: TypeAlias = Any


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"{self.count} x {dtype}")


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.count))


register_model(_Vector)(_Model)


def _intrinsic(typer: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function for compiled code from one that takes its arguments' types to a signature and a generator."""
    return cast(Callable[..., Any], intrinsic(typer))


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    """Return a vector as it is, and a number in each lane of one."""
    if isinstance(kind, _Vector):
        return value
    empty, number = context.get_value_type(vector)(None), context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), vector.count)(None))


def _address(context: Any, builder: Any, signature: Any, given: Any, vector: _Vector) -> Any:
    """Return a pointer to a vector at ``array[index]``, which are the first two arguments."""
    (kind, kinds), (array, index) = signature.args[:2], given[:2]
    several = isinstance(kinds, types.BaseTuple)
    pairs = zip(cgutils.unpack_tuple(builder, index), kinds, strict=True) if several else [(index, kinds)]
    indices = [context.cast(builder, *each, types.intp) for each in pairs]
    made, checked = context.make_array(kind)(context, builder, array), bool(context.enable_boundscheck)
    if checked:
        last = builder.add(indices[-1], indices[-1].type(vector.count - 1))
        cgutils.do_boundscheck(context, builder, last, cgutils.unpack_tuple(builder, made.shape)[-1])
    element = cgutils.get_item_pointer(context, builder, kind, made, indices, boundscheck=checked)
    return builder.bitcast(element, context.get_value_type(vector).as_pointer())


def _loading(array: Any, index: Any, count: int) -> Any:
    vector = _Vector(array.dtype, count)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, signature, given, vector), align=1)

    return vector(array, index), generate


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the numbers from ``array[index]`` on, which lie next to each other."""
    return _loading(array, index, LANES)


@_intrinsic
def load_wide(_: Any, array: Any, index: Any) -> Any:
    """Do as `load`, for `WIDE` numbers in double precision or twice as many in single."""
    return _loading(array, index, WIDE * 64 // array.dtype.bitwidth)


@_intrinsic
def load_less(_: Any, array: Any, index: Any, origin: Any, like: Any) -> Any:
    """Return doubles from ``array[index]`` on less an origin, and only then rounded to a vector ``like`` another."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        exact = _Vector(array.dtype, like.count)
        found = builder.load(_address(context, builder, signature, given, exact), align=1)
        found = builder.fsub(found, _spread(context, builder, given[2], origin, exact))
        return found if exact == like else builder.fptrunc(found, context.get_value_type(like))

    return like(array, index, origin, like), generate


@_intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector of the array's precision from ``array[index]`` on."""
    vector = _Vector(array.dtype, value.count if isinstance(value, _Vector) else LANES)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        address = _address(context, builder, signature, given, vector)
        builder.store(_spread(context, builder, given[2], value, vector), address, align=1)

    return types.void(array, index, value), generate


@_intrinsic
def filled(_: Any, number: Any) -> Any:
    """Return a number in each lane."""
    vector = _Vector(number)
    return vector(number), lambda context, builder, _, given: _spread(context, builder, given[0], number, vector)


@_intrinsic
def lane_of(_: Any, vector: Any, number: Any) -> Any:
    """Return one lane."""
    return vector.dtype(vector, number), lambda _, builder, __, given: builder.extract_element(*given)


@_intrinsic
def where(_: Any, marks: Any, marked: Any, other: Any) -> Any:
    """Do as `numpy.where`."""
    vector = next((each for each in (marked, other) if isinstance(each, _Vector)), _Vector(types.float64))

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        sides = (_spread(context, builder, *each, vector) for each in ((given[1], marked), (given[2], other)))
        return builder.select(given[0], *sides)

    return vector(marks, marked, other), generate


@_intrinsic
def bits(_: Any, marks: Any) -> Any:
    """Return the outcome of a comparison as a whole number, with the first lane as its lowest bit."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.zext(builder.bitcast(given[0], ir.IntType(marks.count)), context.get_value_type(types.intp))

    return types.intp(marks), generate


@_intrinsic
def root(_: Any, vector: Any) -> Any:
    """Return the square roots."""

    def generate(_: Any, builder: Any, __: Any, given: Any) -> Any:
        name, kind = f"llvm.sqrt.v{vector.count}f{vector.dtype.bitwidth}", given[0].type
        return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), given)

    return vector(vector), generate


@_intrinsic
def as_exponent(_: Any, vector: Any) -> Any:
    """Return the doubles whose sign and exponent are the 12 lowest bits of some others, and whose fraction is zero."""

    def generate(_: Any, builder: Any, __: Any, given: Any) -> Any:
        whole = ir.VectorType(ir.IntType(64), LANES)
        return builder.bitcast(builder.shl(builder.bitcast(given[0], whole), whole([52] * LANES)), given[0].type)

    return vector(vector), generate


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    """Give vectors some operators, by LLVM's name for their arithmetic or by the sign of their comparison."""

    @_intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, _Vector) else right

        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            sides = [_spread(context, builder, *each, vector) for each in zip(given, signature.args, strict=True)]
            if instruction.isalpha():
                return getattr(builder, instruction)(*sides, flags=("contract",))
            return builder.fcmp_ordered(instruction, *sides)

        return (vector if instruction.isalpha() else _Vector(types.boolean, vector.count))(left, right), generate

    def applied(left, right):  # type: ignore[no-untyped-def]  # numba wants the same signature as `choose` has
        return apply(left, right)

    def choose(left, right):  # type: ignore[no-untyped-def]
        return applied if isinstance(left, _Vector) or isinstance(right, _Vector) else None

    for each in operators:
        overload(each)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")
_define((operator.lt,), "<")
_define((operator.le,), "<=")
_define((operator.gt,), ">")
_define((operator.ge,), ">=")


@inlined
def padded(count: int, step: int = LANES) -> int:
    """Round up to whole vectors, or to other steps."""
    return (count + step - 1) // step * step


@nested
def aligned(rows: int, columns: int, precision: Any) -> Floats:
    """Return zeros that start on a line of the cache, so that no vector lies across two."""
    flat = np.zeros(rows * columns + 2 * LANES, precision)
    first = -np.intp(flat.ctypes.data) % 64 // flat.itemsize
    return flat[first : first + rows * columns].reshape(rows, columns)
