"""Random numbers inside kernels, for floats and lanes alike.

A stream is the four words of NumPy's SFC64 generator, and yields the same bits. Normals come from the
Box-Muller transform, with polynomials for the logarithm and the angle, because it has no branches.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import make_array

from ropex.native.arithmetic import Value, Values
from ropex.native.kernel import inline
from ropex.native.lanes import as_bits, constant, multiply_add, polynomials, sqrt

_ONE = 0x3FF << 52
_FRACTION = (1 << 52) - 1
_ROOT_OF_HALF = 0x3FE6A09E667F3BCD
_ATANH = tuple(1 / (2 * i + 1) for i in reversed(range(9)))
_SINE = tuple((-1) ** i / math.factorial(2 * i + 1) for i in reversed(range(7)))
_COSINE = tuple((-1) ** i / math.factorial(2 * i) for i in reversed(range(8)))
_logarithm, _angle = polynomials(_ATANH), polynomials(_SINE, _COSINE)


def bit_generator(seed: int, replication: int, purpose: int = 0) -> np.random.SFC64:
    """A replication's generator. Purpose 0 feeds kernels, 1 users' oracles, and 2 and 3 their methods."""
    return np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(replication, purpose)))


def _advance(context: Any, builder: Any, kind: Any, stream: Any) -> Any:
    """Emit one step of SFC64, and return its output word."""
    data = make_array(kind)(context, builder, stream).data
    slots = [builder.gep(data, [ir.IntType(64)(i)]) for i in range(4)]
    a, b, c, count = (as_bits(builder, builder.load(slot)) for slot in slots)
    one, three, eleven, left, right = (constant(a.type, n) for n in (1, 3, 11, 24, 40))
    output = builder.add(builder.add(a, b), count)
    state = (
        builder.xor(b, builder.lshr(b, eleven)),
        builder.add(c, builder.shl(c, three)),
        builder.add(builder.or_(builder.shl(c, left), builder.lshr(c, right)), output),
        builder.add(count, one),
    )
    for slot, value in zip(slots, state, strict=True):
        builder.store(builder.bitcast(value, data.type.pointee), slot)
    return output


def _with_fraction(builder: Any, bits: Any, kind: Any, mask: int = _FRACTION, head: int = _ONE) -> Any:
    """The float that has the bits of `head`, and those of `bits` under `mask`."""
    fraction = builder.and_(bits, constant(bits.type, mask))
    return builder.bitcast(builder.or_(fraction, constant(bits.type, head)), kind)


@intrinsic
def uniform(typing: Any, stream: Any) -> Any:
    """A draw from [0, 1), with 52 random bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(stream.dtype)
        bits = _advance(context, builder, stream, values[0])
        top = builder.lshr(bits, constant(bits.type, 12))
        return builder.fsub(_with_fraction(builder, top, kind), constant(kind, 1.0))

    return stream.dtype(stream), emit


@intrinsic
def centred_pair(typing: Any, stream: Any) -> Any:
    """Two draws from (-1/2, 1/2): the midpoints of the cells that the halves of one word pick."""
    pair = types.UniTuple(stream.dtype, 2)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(stream.dtype)
        bits = _advance(context, builder, stream, values[0])
        halves = builder.lshr(bits, constant(bits.type, 12)), builder.shl(bits, constant(bits.type, 20))
        draws = [_with_fraction(builder, half, kind, 0xFFFFFFFF << 20, _ONE | 1 << 19) for half in halves]
        return context.make_tuple(builder, pair, [builder.fsub(d, constant(kind, 1.5)) for d in draws])

    return pair(stream), emit


@intrinsic
def _split(typing: Any, value: Any) -> Any:
    """(m, e) with value = m 2^e and √½ <= m < √2, for a positive value."""
    pair = types.UniTuple(value, 2)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, bits = values[0].type, as_bits(builder, values[0])
        bits = builder.add(bits, constant(bits.type, _ONE - _ROOT_OF_HALF))  # carries into the exponent from √2 on
        mantissa = builder.add(builder.and_(bits, constant(bits.type, _FRACTION)), constant(bits.type, _ROOT_OF_HALF))
        shifted = _with_fraction(builder, builder.lshr(bits, constant(bits.type, 52)), kind, head=0x433 << 52)
        exponent = builder.fsub(shifted, constant(kind, 2.0**52 + 1023))
        return context.make_tuple(builder, pair, [builder.bitcast(mantissa, kind), exponent])

    return pair(value), emit


@inline
def normal_pair(stream: Values) -> tuple[Value, Value]:
    """r (cos a, sin a), with r² = -2 log(1 - u) and a = 2π (v - 1/2), for uniform draws u and v."""
    mantissa, exponent = _split(1.0 - uniform(stream))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    radius = sqrt(multiply_add(-4.0 * ratio, _logarithm(ratio * ratio)[0], -2.0 * math.log(2.0) * exponent))
    # The series are accurate up to π/4, so take a quarter of the angle and double it twice.
    quarter = (uniform(stream) - 0.5) * (math.pi / 2)
    sine, cosine = _angle(quarter * quarter)
    sine = quarter * sine
    sine, cosine = 2.0 * sine * cosine, multiply_add(-2.0 * sine, sine, 1.0)
    return radius * multiply_add(-2.0 * sine, sine, 1.0), radius * (2.0 * sine * cosine)
