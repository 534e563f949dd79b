"""A Numba number type that holds one value for each of eight replications.

A kernel written with `+ - * /` and the functions below compiles for plain floats and for lanes. Both
versions do the same operations in the same order, so a replication gets the same bits in either.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class LaneArray(np.ndarray):
    """An array of shape (n, WIDTH) that a kernel sees as n lane values."""


def aligned_zeros(size: int) -> np.ndarray:
    """Zeros on cache lines of their own: vector loads need the alignment, and threads must not share a line."""
    line = 128
    raw = np.zeros(size + 2 * line // 8)
    skip = -raw.ctypes.data % line // 8
    return raw[skip : skip + size]


def lane_zeros(size: int) -> LaneArray:
    return aligned_zeros(size * WIDTH).reshape(size, WIDTH).view(LaneArray)


class _Lanes(types.Type):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


lanes = _Lanes("lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@lower_cast(types.Number, _Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    value = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define_operator(instruction: str, function: Callable[..., Any]) -> None:
    @type_callable(function)
    def infer(context: Any) -> Any:
        return lambda left, right: lanes if lanes in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return getattr(builder, instruction)(*(context.cast(builder, v, kind, lanes) for v, kind in pairs))

    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *kinds)(lower)


for _instruction, _name in (("fadd", "add"), ("fsub", "sub"), ("fmul", "mul"), ("fdiv", "truediv")):
    _define_operator(_instruction, getattr(operator, _name))
    _define_operator(_instruction, getattr(operator, "i" + _name))


def constant(kind: Any, value: float) -> Any:
    """An LLVM constant of a scalar or vector type."""
    return kind([value] * WIDTH) if isinstance(kind, ir.VectorType) else kind(value)


def as_bits(builder: Any, value: Any) -> Any:
    """The bits of a float, or of each lane, as 64-bit integers."""
    word = ir.IntType(64)
    return builder.bitcast(value, ir.VectorType(word, WIDTH) if value.type == _VECTOR else word)


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    signature = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


def _elementwise(emit: Callable[..., Any], *kinds: Any) -> Any:
    kind = lanes if lanes in kinds else types.float64
    return kind(*[kind] * len(kinds)), lambda context, builder, signature, values: emit(builder, *values)


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return _elementwise(lambda builder, v: _llvm(builder, "sqrt", v), value)


@intrinsic
def general_power(typing: Any, base: Any, exponent: Any) -> Any:
    return _elementwise(lambda builder, *v: _llvm(builder, "pow", *v), base, exponent)


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, in one instruction where the processor has one."""
    return _elementwise(lambda builder, *v: _llvm(builder, "fmuladd", *v), a, b, c)


def polynomials(*rows: tuple[float, ...]) -> Any:
    """A function that gives, at one value, the polynomial of each row of coefficients, highest power first.

    For plain floats the rows go side by side in one vector, which takes fewer instructions.
    """
    padded = [(0.0,) * (max(map(len, rows)) - len(row)) + row for row in rows]

    def horner(builder: Any, coefficients: list[Any], x: Any) -> Any:
        return functools.reduce(lambda result, c: _llvm(builder, "fmuladd", result, x, c), coefficients)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (point,) = values
        if point.type == _VECTOR:
            results = [horner(builder, [constant(_VECTOR, c) for c in row], point) for row in rows]
        else:
            kind, places = ir.VectorType(ir.DoubleType(), len(rows)), list(map(ir.IntType(32), range(len(rows))))
            x = kind(None)
            for place in places:
                x = builder.insert_element(x, point, place)
            together = horner(builder, [kind(list(column)) for column in zip(*padded, strict=True)], x)
            results = [builder.extract_element(together, place) for place in places]
        return context.make_tuple(builder, signature.return_type, results)

    return intrinsic(lambda typing, point: (types.UniTuple(point, len(rows))(point), emit))


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then if a < b else otherwise`, without a branch."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _elementwise(emit, a, b, then, otherwise)


@intrinsic
def not_finite(typing: Any, value: Any) -> Any:
    """Whether the value, or any of its lanes, is NaN or infinite."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = _llvm(builder, "fabs", values[0])
        flags = builder.fcmp_unordered(">=", size, constant(size.type, float("inf")))
        if size.type != _VECTOR:
            return flags
        mask = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(flags, mask), mask(0))

    return types.boolean(value), emit
