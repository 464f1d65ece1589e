"""Sixteen numbers at a time, for kernels.

Environments are too short for the compiler's loop vectoriser to pay, so kernels work on `Lanes`
values, which are LLVM vectors. LLVM maps them to AVX-512, AVX2, SSE or NEON as the machine
allows. Operators act lane by lane and spread a scalar over all lanes. Nothing is fused or
reordered, so every machine computes the same bits.

Loads and stores are unchecked: arrays must be contiguous and padded to whole vectors.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

WIDTH = 16

Lanes: TypeAlias = Any

_CACHE_LINE = 64
_INDEX = ir.IntType(32)
_ELEMENTS = {
    types.boolean: (ir.IntType(1), "i1"),
    types.uint8: (ir.IntType(8), "i8"),
    types.int32: (ir.IntType(32), "i32"),
    types.float32: (ir.FloatType(), "f32"),
    types.float64: (ir.DoubleType(), "f64"),
}


def padded(count: int) -> int:
    """The room that `count` numbers take in whole vectors."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Makes an array on its own cache lines: no load straddles two, and no threads share one."""
    size = math.prod(shape if isinstance(shape, tuple) else [shape]) * np.dtype(dtype).itemsize
    room = np.zeros(size + 3 * _CACHE_LINE, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE + _CACHE_LINE
    return room[start : start + size].view(dtype).reshape(shape)


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(_ELEMENTS[self.dtype][0], WIDTH)

    @property
    def suffix(self) -> str:
        return f"v{WIDTH}{_ELEMENTS[self.dtype][1]}"


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, lanes.llvm)


_MASK, _INTS, _FLOATS = map(_LanesType, (types.boolean, types.int32, types.float32))


def _indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, len(values)), list(values))


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: _LanesType) -> Any:
    if isinstance(kind, _LanesType):
        return value
    scalar = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(ir.Constant(lanes.llvm, None), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, _indices([0] * WIDTH))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _common(*kinds: Any) -> Any:
    """Returns the one type of lanes among the operands, or None if there is not exactly one."""
    found = {kind for kind in kinds if isinstance(kind, _LanesType)}
    return found.pop() if len(found) == 1 else None


def _compare(builder: Any, symbol: str, left: Any, right: Any) -> Any:
    is_integer = isinstance(left.type.element, ir.IntType)
    return (builder.icmp_signed if is_integer else builder.fcmp_ordered)(symbol, left, right)


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        is_integer = isinstance(left.type.element, ir.IntType)
        return getattr(builder, name if is_integer else f"f{name}")(left, right)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: _compare(builder, symbol, left, right)


def _extreme(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(_compare(builder, symbol, a, b), a, b)


def _define(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    """Teaches Numba a function of two operands, of which one may be a scalar."""

    @type_callable(function)
    def type_call(_context: Any) -> Any:
        def result_type(left: Any, right: Any) -> Any:
            lanes = _common(left, right)
            return None if lanes is None else result or lanes

        return result_type

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _common(*signature.args)
        operands = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *operand, lanes) for operand in operands))

    for kinds in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(function, *kinds)(lower)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), _arithmetic(_name))
    _define(getattr(operator, f"i{_name}"), _arithmetic(_name))
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _define(getattr(operator, _name), _comparison(_symbol), _MASK)
_define(operator.and_, _arithmetic("and_"))
_define(operator.or_, _arithmetic("or_"))
_define(operator.rshift, _arithmetic("lshr"))


def _lanewise(emit: Callable[..., Any]) -> Any:
    def function(left: Lanes, right: Lanes) -> Lanes:
        raise TypeError("lanes exist only inside kernels")

    _define(function, emit)
    return function


minimum = _lanewise(_extreme("<"))
maximum = _lanewise(_extreme(">"))


def _unary(result: Callable[[Any], Any], emit: Callable[..., Any]) -> Any:
    @intrinsic
    def function(_typing: Any, lanes: Any) -> Any:
        return result(lanes)(lanes), lambda _c, builder, _s, arguments: emit(builder, *arguments)

    return function


def _float_function(name: str) -> Any:
    full_name = f"llvm.{name}.{_FLOATS.suffix}"
    return _unary(lambda _: _FLOATS, lambda builder, x: _call(builder, full_name, x.type, x))


def _reduction(combine: Callable[..., Any]) -> Any:
    """Makes a function that combines all lanes into one number, by halving them repeatedly."""

    def emit(builder: Any, vector: Any) -> Any:
        while (half := vector.type.count // 2) > 0:
            low, high = (_indices(range(start, start + half)) for start in (0, half))
            halves = (builder.shuffle_vector(vector, vector, part) for part in (low, high))
            vector = combine(builder, *halves)
        return builder.extract_element(vector, _INDEX(0))

    return _unary(lambda lanes: lanes.dtype, emit)


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


sqrt = _float_function("sqrt")
absolute = _float_function("fabs")
total = _reduction(_arithmetic("add"))
least = _reduction(_extreme("<"))
to_int = _unary(lambda _: _INTS, lambda builder, x: builder.fptosi(x, _INTS.llvm))
to_float = _unary(lambda _: _FLOATS, lambda builder, x: builder.sitofp(x, _FLOATS.llvm))
bit_pattern = _unary(lambda _: _INTS, lambda builder, x: builder.bitcast(x, _INTS.llvm))
count_true = _unary(lambda _: types.int64, lambda builder, x: builder.ctpop(_bits(builder, x)))


@intrinsic
def lane_numbers(_typing: Any) -> Any:
    """Returns the lanes 0, 1, ..., 15."""
    return _INTS(), lambda *_: _indices(range(WIDTH))


@intrinsic
def spread(_typing: Any, scalar: Any) -> Any:
    """Returns sixteen copies of a number, as int32 or float32."""
    lanes = _INTS if isinstance(scalar, types.Integer) else _FLOATS
    return lanes(scalar), lambda context, builder, _, x: _spread(
        context, builder, x[0], scalar, lanes
    )


@intrinsic
def where(_typing: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """Works like `numpy.where`. One of the two choices may be a scalar."""
    lanes = _common(if_true, if_false)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choices = zip(arguments[1:], signature.args[1:], strict=True)
        return builder.select(
            arguments[0], *(_spread(context, builder, *c, lanes) for c in choices)
        )

    return lanes(mask, if_true, if_false), lower


@intrinsic
def load(_typing: Any, array: Any, start: Any) -> Any:
    """`array[start : start + 16]`. Bytes are widened to int32."""
    stored = _LanesType(array.dtype)
    lanes = _INTS if array.dtype == types.uint8 else stored

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments)
        vector = builder.load(builder.bitcast(address, stored.llvm.as_pointer()), align=1)
        return vector if lanes == stored else builder.zext(vector, lanes.llvm)

    return lanes(array, types.intp), lower


@intrinsic
def store(_typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    """`array[start : start + 16] = lanes`."""

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, *arguments[:2])
        builder.store(arguments[2], builder.bitcast(address, lanes.llvm.as_pointer()), align=1)

    return (types.void(array, types.intp, lanes), lower) if array.dtype == lanes.dtype else None


@intrinsic
def gather(_typing: Any, array: Any, indices: Any) -> Any:
    """`array[indices]`, by plain loads: gather instructions are slower on many processors."""
    lanes = _LanesType(array.dtype)

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(lanes.llvm, None)
        for lane in map(_INDEX, range(WIDTH)):
            index = builder.zext(builder.extract_element(arguments[1], lane), ir.IntType(64))
            value = builder.load(_address(context, builder, array, arguments[0], index))
            vector = builder.insert_element(vector, value, lane)
        return vector

    return lanes(array, indices), lower


@intrinsic
def store_true_lanes(_typing: Any, array: Any, start: Any, first: Any, mask: Any) -> Any:
    """Writes `first + lane` for each true lane, from `array[start]` on, and counts them.

    It may overwrite 16 places. A table gives the lanes for each half of the mask, since only
    AVX-512 has an instruction for this.
    """
    half, word = WIDTH // 2, ir.IntType(64)
    lanes_of = [[lane for lane in range(half) if bits >> lane & 1] for bits in range(1 << half)]
    table = ir.Constant(
        ir.ArrayType(word, len(lanes_of)), [int.from_bytes(bytes(x), "little") for x in lanes_of]
    )

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        values, place, base, flags = arguments
        bits = _bits(builder, flags)
        rows = context.insert_unique_const(builder.module, "true_lanes", table)
        base = _spread(context, builder, base, types.intp, _INTS)
        base = builder.shuffle_vector(base, base, _indices(range(half)))
        for shift in (0, half):
            part = builder.and_(builder.lshr(bits, word(shift)), word((1 << half) - 1))
            packed = builder.load(builder.gep(rows, [word(0), part]))
            lanes = builder.bitcast(packed, ir.VectorType(ir.IntType(8), half))
            lanes = builder.add(builder.zext(lanes, base.type), _indices([shift] * half))
            address = _address(context, builder, array, values, place)
            pointer = builder.bitcast(address, base.type.as_pointer())
            builder.store(builder.add(lanes, base), pointer, align=1)
            place = builder.add(place, builder.ctpop(part))
        return builder.ctpop(bits)

    signature = types.intp(array, types.intp, types.intp, mask)
    return (signature, lower) if array.dtype == types.int32 else None


@intrinsic
def sum_of_loads(_typing: Any, array: Any, starts: Any, offset: Any) -> Any:
    """The sum of `load(array, start + offset)` over 16 starts. It adds bytes in half the width."""
    stored, narrow = _LanesType(types.uint8).llvm, ir.VectorType(ir.IntType(16), WIDTH)

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        values, indices, shift = arguments
        first, sums = _address(context, builder, array, values, shift), ir.Constant(narrow, None)
        for number in map(_INDEX, range(WIDTH)):
            start = builder.load(_address(context, builder, starts, indices, number))
            address = builder.gep(first, [builder.zext(start, ir.IntType(64))])
            row = builder.load(builder.bitcast(address, stored.as_pointer()), align=1)
            sums = builder.add(sums, builder.zext(row, narrow))
        return builder.zext(sums, _INTS.llvm)

    return (_INTS(array, starts, types.intp), lower) if array.dtype == types.uint8 else None
