"""SIMD values for compiled code: a pack of 32 numbers that takes the ordinary operators.

Left to itself the compiler vectorises a loop behind overlap checks, keeps a scalar copy of it, and widens 32-bit
integers to 64. These are LLVM's own portable vectors, which it maps to AVX2, AVX-512 or NEON as the processor allows.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 32
PACKS = 8  # in a row: it is then 1 kB, so a small model stays in the first-level cache
LANES = WIDTH * PACKS

Pack = Any  # of floats, of 32-bit words or of truth values
Rows = Any  # a single-precision array (rows, LANES), indexed [row, pack]


class _PackType(types.Type):
    def __init__(self, scalar: types.Type, element: ir.Type) -> None:
        self.scalar, self.vector = scalar, ir.VectorType(element, WIDTH)
        super().__init__(f"pack({scalar})")


class _RowsType(types.Type):
    pass


_FLOATS, _WORDS = _PackType(types.float32, ir.FloatType()), _PackType(types.int32, ir.IntType(32))
_TRUTHS, _ROWS = _PackType(types.boolean, ir.IntType(1)), _RowsType("rows")
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
register_model(_RowsType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS.vector.as_pointer()))


def _spread(context: Any, builder: Any, value: Any, given: types.Type, wanted: _PackType) -> Any:
    """A pack as it is, or a number in every lane."""
    if isinstance(given, _PackType):
        return value
    index = ir.IntType(32)
    first = builder.insert_element(wanted.vector(None), context.cast(builder, value, given, wanted.scalar), index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))


def _binary(functions: tuple[Any, ...], emitters: dict[_PackType, Callable[..., Any]], result: Any = None) -> None:
    """Define an operator for two packs, or a pack and a number."""

    def kind_of(*operands: types.Type) -> Any:
        kinds = {operand for operand in operands if not isinstance(operand, types.Number)}
        return kinds.pop() if len(kinds) == 1 and kinds <= emitters.keys() else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = kind_of(*signature.args)
        packs = (_spread(context, builder, *pair, kind) for pair in zip(values, signature.args, strict=True))
        return emitters[kind](builder, *packs)

    for function in functions:
        type_callable(function)(lambda _: lambda a, b: kind_of(a, b) and (result or kind_of(a, b)))
        for pair in ((_PackType, _PackType), (_PackType, types.Number), (types.Number, _PackType)):
            lower_builtin(function, *pair)(lower)


def _unary(given: _PackType, result: types.Type, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, pack: (result(given), lambda _, builder, __, values: emit(builder, values[0])))


def _llvm(name: str) -> Callable[..., Any]:
    def call(builder: Any, pack: Any) -> Any:
        kind = ir.FunctionType(pack.type, [pack.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), [pack])

    return call


_B = ir.IRBuilder
_binary((operator.add, operator.iadd), {_FLOATS: _B.fadd, _WORDS: _B.add})
_binary((operator.sub,), {_FLOATS: _B.fsub, _WORDS: _B.sub})
_binary((operator.mul, operator.imul), {_FLOATS: _B.fmul, _WORDS: _B.mul})
_binary((operator.and_,), {_WORDS: _B.and_, _TRUTHS: _B.and_})
_binary((operator.or_,), {_TRUTHS: _B.or_})
_binary((operator.xor,), {_WORDS: _B.xor})
_binary((operator.rshift,), {_WORDS: _B.lshr})
_binary((operator.lshift,), {_WORDS: _B.shl})
_binary((operator.gt,), {_FLOATS: lambda builder, a, b: builder.fcmp_ordered(">", a, b)}, _TRUTHS)

magnitude = _unary(_FLOATS, _FLOATS, _llvm("fabs"))
root = _unary(_FLOATS, _FLOATS, _llvm("sqrt"))
to_floats = _unary(_WORDS, _FLOATS, lambda builder, pack: builder.sitofp(pack, _FLOATS.vector))
as_floats = _unary(_WORDS, _FLOATS, lambda builder, pack: builder.bitcast(pack, _FLOATS.vector))
as_words = _unary(_FLOATS, _WORDS, lambda builder, pack: builder.bitcast(pack, _WORDS.vector))
any_of = _unary(
    _TRUTHS,
    types.boolean,
    lambda builder, pack: builder.icmp_unsigned("!=", builder.bitcast(pack, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0)),
)


@intrinsic
def where(_: Any, truths: Any, yes: Any, no: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = (_spread(context, builder, values[i], signature.args[i], _FLOATS) for i in (1, 2))
        return builder.select(values[0], *choices)

    return _FLOATS(_TRUTHS, yes, no), emit


@intrinsic
def spread(_: Any, number: Any) -> Any:
    return _FLOATS(number), lambda context, builder, _, values: _spread(context, builder, values[0], number, _FLOATS)


@intrinsic
def lane_numbers(_: Any) -> Any:
    return _WORDS(), lambda *_: _WORDS.vector(list(range(WIDTH)))


@intrinsic
def rows_of(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _FLOATS.vector.as_pointer())

    return _ROWS(array), emit


_PLACE = types.UniTuple(types.int64, 2)
type_callable(operator.getitem)(lambda _: lambda rows, place: _FLOATS(_ROWS, _PLACE) if rows == _ROWS else None)
type_callable(operator.setitem)(
    lambda _: lambda rows, place, pack: types.none(_ROWS, _PLACE, _FLOATS) if rows == _ROWS else None
)


def _address(builder: Any, rows: Any, place: Any) -> Any:
    row, pack = cgutils.unpack_tuple(builder, place, 2)
    return builder.gep(rows, [builder.add(builder.mul(row, row.type(PACKS)), pack)], inbounds=True)


@lower_builtin(operator.getitem, _RowsType, types.UniTuple)
def _load(_: Any, builder: Any, __: Any, values: Any) -> Any:
    return builder.load(_address(builder, *values), align=4)


@lower_builtin(operator.setitem, _RowsType, types.UniTuple, _PackType)
def _store(context: Any, builder: Any, _: Any, values: Any) -> Any:
    builder.store(values[2], _address(builder, *values[:2]), align=4)
    return context.get_dummy_value()
