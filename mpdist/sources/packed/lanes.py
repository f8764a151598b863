"""A vector register as a value in kernels, and the decoding of 2-bit codes into one.

The compiler does not find by itself that four values in a register are a table, in which one
instruction looks up a whole register of codes.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from mpdist._jit import operation
from mpdist._jit.internals import has_instructions

_I32 = ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        #: The best instructions for a look-up that the machine has, if any.
        self.instructions = next(filter(has_instructions, ("avx512f", "avx2")), "")
        self.dtype = dtype
        self.count = (512 if self.instructions == "avx512f" else 256) // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        entry = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(entry, kind.count))


def _integers(bits: int, values: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(bits), len(values)), values)


def _spread(builder: Any, values: list[Any], order: list[int]) -> Any:
    """A vector whose lane i is values[order[i]]."""
    vector = blank = ir.Constant(ir.VectorType(values[0].type, len(values)), None)
    for at, value in enumerate(values):
        vector = builder.insert_element(vector, value, _I32(at))
    return builder.shuffle_vector(vector, blank, _integers(32, order))


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [own.type for own in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    lanes = context.get_value_type(_Lanes(kind.dtype))
    entry = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.bitcast(entry, lanes.as_pointer())


@operation
def count(typing: Any, like: Any) -> Any:
    """How many entries of this array a register holds."""
    return types.uint64(like), lambda *_: ir.IntType(64)(_Lanes(like.dtype).count)


@operation
def table(typing: Any, values: Any, like: Any) -> Any:
    """Four values, over and over, in the type of this array."""
    lanes = _Lanes(like.dtype)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        four = zip(cgutils.unpack_tuple(builder, arguments[0]), values, strict=True)
        own = [context.cast(builder, value, kind, like.dtype) for value, kind in four]
        return _spread(builder, own, [lane % 4 for lane in range(lanes.count)])

    return lanes(values, like), build


@operation
def load(typing: Any, vector: Any, at: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, vector, *arguments), align=1)

    return _Lanes(vector.dtype)(vector, types.uint64), build


@operation
def store(typing: Any, vector: Any, at: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, vector, *arguments[:2]), align=1)

    return types.void(vector, types.uint64, lanes), build


@operation
def add(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, own: builder.fadd(*own, flags=["contract"])


@operation
def times(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, own: builder.fmul(*own, flags=["contract"])


@operation
def total(typing: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, half = arguments[0], lanes.count
        while half := half // 2:
            parts = (_integers(32, list(range(at, at + half))) for at in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, p) for p in parts))
        return builder.extract_element(vector, _I32(0))

    return lanes.dtype(lanes), build


@operation
def decode(typing: Any, words: Any, slot: Any, at: Any, lanes: Any) -> Any:
    """The table's values for the codes of words[slot] from `at` on. It reads 4 bytes there."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, (_, row, place, values) = context.make_array(words), arguments
        own = array(context, builder, arguments[0])
        first = builder.mul(row, builder.extract_value(own.strides, 0))
        offset = builder.add(first, builder.lshr(place, place.type(2)))
        byte = builder.gep(builder.bitcast(own.data, ir.IntType(8).as_pointer()), [offset])
        codes = builder.load(builder.bitcast(byte, _I32.as_pointer()), align=1)
        look_up = _permuted if lanes.instructions else _selected
        return look_up(builder, lanes, values, codes)

    return lanes(words, types.uint64, types.uint64, lanes), build


def _permuted(builder: Any, lanes: _Lanes, values: Any, codes: Any) -> Any:
    """A permutation ignores the high bits of an index, and the table repeats for any bit between."""
    halves = lanes.dtype.bitwidth // 32
    places = range(lanes.count * halves)
    shifts = _integers(32, [2 * (place // halves) for place in places])
    indices = builder.lshr(_spread(builder, [codes], [0 for _ in places]), shifts)
    if halves == 1:
        wide = lanes.instructions == "avx512f"
        name = "llvm.x86.avx512.vpermilvar.ps.512" if wide else "llvm.x86.avx.vpermilvar.ps.256"
        return _call(builder, name, values.type, [values, indices])
    if lanes.instructions == "avx512f":
        indices = builder.bitcast(indices, ir.VectorType(ir.IntType(64), lanes.count))
        return _call(builder, "llvm.x86.avx512.permvar.df.512", values.type, [values, indices])
    # AVX2 moves the two halves of a float64 apart.
    indices = builder.or_(builder.add(indices, indices), _integers(32, [p % 2 for p in places]))
    floats = ir.VectorType(ir.FloatType(), len(places))
    moved = _call(
        builder, "llvm.x86.avx2.permps", floats, [builder.bitcast(values, floats), indices]
    )
    return builder.bitcast(moved, values.type)


def _selected(builder: Any, lanes: _Lanes, values: Any, codes: Any) -> Any:
    bits, places = lanes.dtype.bitwidth, range(lanes.count)
    spread = _spread(builder, [builder.zext(codes, ir.IntType(bits))], [0 for _ in places])
    low, high = (
        builder.icmp_unsigned(
            "!=",
            builder.and_(spread, _integers(bits, [bit << 2 * place for place in places])),
            ir.Constant(spread.type, None),
        )
        for bit in (1, 2)
    )
    v0, v1, v2, v3 = (
        builder.shuffle_vector(values, values, _integers(32, [code] * lanes.count))
        for code in range(4)
    )
    return builder.select(high, builder.select(low, v3, v2), builder.select(low, v1, v0))


@operation
def ones_in(typing: Any, word: Any) -> Any:
    """The number of bits that are set."""
    return types.int64(types.uint64), lambda context, builder, signature, own: builder.ctpop(*own)
