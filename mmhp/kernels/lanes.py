"""A Numba type for LANES complex numbers in SIMD registers, real and imaginary parts apart.

LLVM does not vectorise the short, triangular loops of a small matrix factorisation, or an FFT's
butterflies. Written on this type it need not: every operation here is a vector instruction, which LLVM
splits up on narrower machines.

In memory a value is one row of a float32 or float64 array [row, 2, LANES]. Nothing checks bounds.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from mmhp.kernels.jit import kernel

LANES = 8
_FUSE = ("contract",)
_INDEX = ir.IntType(32)


class Lanes(types.Type):
    """Numba's type for several complex numbers that are worked on at once, one in each lane of the CPU's vectors."""

    def __init__(self, real: Any) -> None:
        self.real = real
        super().__init__(name=f"Lanes({real})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Lanes) -> None:
        vector = ir.VectorType(manager.lookup(numba_type.real).get_value_type(), LANES)
        super().__init__(manager, numba_type, ir.LiteralStructType([vector, vector]))


def _join(builder: Any, real: Any, imag: Any) -> Any:
    pair = ir.LiteralStructType([real.type, real.type])(ir.Undefined)
    return builder.insert_value(builder.insert_value(pair, real, 0), imag, 1)


def _split(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_value(value, half) for half in (0, 1)]


def _shuffle(builder: Any, a: Any, b: Any, order: Iterable[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, LANES)([_INDEX(i) for i in order]))


def _halves(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> list[Any]:
    data = context.make_array(array_type)(context, builder, array).data
    pointer = ir.VectorType(context.get_value_type(array_type.dtype), LANES).as_pointer()
    first = builder.mul(row, row.type(2 * LANES))
    starts = [builder.gep(data, [builder.add(first, row.type(half * LANES))]) for half in (0, 1)]
    return [builder.bitcast(start, pointer) for start in starts]


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Read the lanes that are stored in a ``row`` of ``array``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _join(builder, *(builder.load(at, align=4) for at in _halves(context, builder, array, *args)))

    return Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Write ``value`` to a ``row`` of ``array``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for part, at in zip(_split(builder, args[2]), _halves(context, builder, array, *args[:2]), strict=True):
            builder.store(part, at, align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, Lanes(array.dtype)), generate


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """A real number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.VectorType(args[0].type, LANES)(None)
        one = builder.insert_element(zero, args[0], _INDEX(0))
        return _join(builder, _shuffle(builder, one, one, [0] * LANES), zero)

    return Lanes(number)(number), generate


def _operation(formula: Callable[..., tuple[Any, Any]]) -> Callable[..., Any]:
    """Code for ``formula``, which maps a builder and the operands' parts to the result's two parts."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _join(builder, *formula(builder, *(part for value in args for part in _split(builder, value))))

    return generate


def _step(builder: Any, total: Any, sign: int, x: Any, y: Any) -> Any:
    return (builder.fadd if sign > 0 else builder.fsub)(total, builder.fmul(x, y, flags=_FUSE), flags=_FUSE)


def _multiply_add(real_sign: int, imag_sign: int) -> Callable[..., Any]:
    """c + a·b, with b's real and imaginary parts given these signs."""

    def formula(on: Any, cr: Any, ci: Any, ar: Any, ai: Any, br: Any, bi: Any) -> tuple[Any, Any]:
        real = _step(on, _step(on, cr, real_sign, ar, br), -imag_sign, ai, bi)
        return real, _step(on, _step(on, ci, real_sign, ai, br), imag_sign, ar, bi)

    return _operation(formula)


@intrinsic
def add_inner(typing: Any, c: Any, a: Any, b: Any) -> Any:
    """c + a·conj(b)"""
    return c(c, a, b), _multiply_add(1, -1)


@intrinsic
def sub_inner(typing: Any, c: Any, a: Any, b: Any) -> Any:
    """c − a·conj(b)"""
    return c(c, a, b), _multiply_add(-1, 1)


@intrinsic
def scale(typing: Any, a: Any, b: Any) -> Any:
    """a·Re(b)"""
    return a(a, b), _operation(lambda on, ar, ai, br, bi: (on.fmul(ar, br), on.fmul(ai, br)))


@intrinsic
def conj(typing: Any, a: Any) -> Any:
    """The complex conjugate of each lane."""
    return a(a), _operation(lambda on, ar, ai: (ar, on.fneg(ai)))


@intrinsic
def times_j(typing: Any, a: Any) -> Any:
    """Each lane times j."""
    return a(a), _operation(lambda on, ar, ai: (on.fneg(ai), ar))


@intrinsic
def inverse_root(typing: Any, a: Any) -> Any:
    """1/√Re(a)"""

    def formula(on: Any, real: Any, imag: Any) -> tuple[Any, Any]:
        name = f"llvm.sqrt.v{LANES}f{a.real.bitwidth}"
        vector = real.type
        root = on.module.globals.get(name) or ir.Function(on.module, ir.FunctionType(vector, [vector]), name)
        return on.fdiv(vector([1.0] * LANES), on.call(root, [real])), vector(None)

    return a(a), _operation(formula)


# Interleaved data are split and joined within each half of a vector, the cheap kind of shuffle. Lane i
# then holds element SPLIT_ORDER[i]. The order is its own inverse.
SPLIT_ORDER = (0, 1, 4, 5, 2, 3, 6, 7)


@intrinsic
def deinterleave(typing: Any, a: Any) -> Any:
    """Make a value of a row that was loaded from ordinary complex memory."""
    even = [2 * element for element in SPLIT_ORDER]
    return a(a), _operation(lambda on, x, y: (_shuffle(on, x, y, even), _shuffle(on, x, y, (i + 1 for i in even))))


@intrinsic
def interleave(typing: Any, a: Any) -> Any:
    """The inverse of :func:`deinterleave`."""
    order = [lane + part * LANES for lane in SPLIT_ORDER for part in (0, 1)]
    return a(a), _operation(lambda on, x, y: (_shuffle(on, x, y, order[:LANES]), _shuffle(on, x, y, order[LANES:])))


@intrinsic
def transpose(typing: Any, values: Any) -> Any:
    """Transpose a tuple of LANES values: lane j of value i becomes lane i of value j."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = [_split(builder, builder.extract_value(args[0], i)) for i in range(LANES)]
        for bit in (1, 2, 4):
            low = [j + LANES - bit if j & bit else j for j in range(LANES)]
            for i in (i for i in range(LANES) if not i & bit):
                pairs = list(zip(rows[i], rows[i + bit], strict=True))
                rows[i] = [_shuffle(builder, a, b, low) for a, b in pairs]
                rows[i + bit] = [_shuffle(builder, a, b, (j + bit for j in low)) for a, b in pairs]
        return context.make_tuple(builder, values, [_join(builder, *row) for row in rows])

    return values(values), generate


def _define(symbol: Any, formula: Callable[..., tuple[Any, Any]]) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return a(a, b), _operation(formula)

    @overload(symbol, strict=False)
    def _(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if isinstance(a, Lanes) and a == b else None


_define(operator.add, lambda on, ar, ai, br, bi: (on.fadd(ar, br), on.fadd(ai, bi)))
_define(operator.sub, lambda on, ar, ai, br, bi: (on.fsub(ar, br), on.fsub(ai, bi)))
_define(
    operator.mul,
    lambda on, ar, ai, br, bi: (_step(on, on.fmul(ar, br), -1, ai, bi), _step(on, on.fmul(ai, br), 1, ar, bi)),
)


@kernel()
def buffer(rows: int) -> Any:
    """Zeroed float64 rows, aligned to a cache line."""
    raw = np.zeros((rows + 1) * 2 * LANES)
    skip = (-np.intp(raw.ctypes.data) % 64) // 8
    return raw[skip : skip + rows * 2 * LANES].reshape(rows, 2, LANES)
