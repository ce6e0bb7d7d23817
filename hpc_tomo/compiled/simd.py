"""Short vectors held in SIMD registers, for kernels.

They add, subtract, multiply and divide with each other and with numbers, and take an index. In plain Python they
are NumPy arrays. Offsets count elements from the start of a C-contiguous array of any shape, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from hpc_tomo.base.arrays import Floats

Vector = Floats

_FLAGS = ("contract", "reassoc", "nsz")
_INDEX = ir.IntType(32)


def load4(array: Floats, offset: int) -> Vector:
    """The 4 consecutive elements from `offset` on, in the array's precision."""
    return array.flat[offset : offset + 4]


def load8(array: Floats, offset: int) -> Vector:
    """The 8 consecutive elements from `offset` on, in the array's precision."""
    return array.flat[offset : offset + 8]


def load16(array: Floats, offset: int) -> Vector:
    """The 16 consecutive elements from `offset` on, in the array's precision."""
    return array.flat[offset : offset + 16]


def load32(array: Floats, offset: int) -> Vector:
    """The 32 consecutive elements from `offset` on, in the array's precision."""
    return array.flat[offset : offset + 32]


def load64(array: Floats, offset: int) -> Vector:
    """The 64 consecutive elements from `offset` on, in the array's precision."""
    return array.flat[offset : offset + 64]


def store(array: Floats, offset: int, lanes: Vector) -> None:
    """Write all lanes into an array of the same precision, from `offset` on."""
    array.flat[offset : offset + len(lanes)] = lanes


def prefetch(array: Floats, offset: int) -> None:
    """Ask for an element to be brought into the cache. It may lie beyond the array."""


def vector(a: float, b: float, c: float, d: float) -> Vector:
    """Four numbers as a vector in double precision."""
    return np.array([a, b, c, d], dtype=float)


def vector8(a: float, b: float, c: float, d: float, e: float, f: float, g: float, h: float) -> Vector:
    """Eight numbers as a vector in double precision."""
    return np.array([a, b, c, d, e, f, g, h], dtype=float)


def dot(left: Vector, right: Vector) -> float:
    """Σ leftᵢ rightᵢ, for vectors of one length and precision."""
    return np.dot(left, right)  # type: ignore[no-any-return]


def zeros_like(lanes: Vector) -> Vector:
    """A zero vector of the same length and precision."""
    return np.zeros_like(lanes)


def double(lanes: Vector) -> Vector:
    """A single-precision vector, widened to double precision."""
    return lanes.astype(float)


def leading(lanes: Vector, count: int) -> Vector:
    """With zeros after the first so many lanes."""
    return np.where(np.arange(len(lanes)) < count, lanes, 0)


def total(lanes: Vector) -> float:
    """The sum of the lanes, whose number must be a power of two."""
    return lanes.sum()  # type: ignore[no-any-return]


def root(lanes: Vector) -> Vector:
    """The square root of each lane; NaN where it is negative."""
    return np.sqrt(lanes)


def least(left: Vector, right: Vector) -> Vector:
    """Lane by lane; `right` where either is NaN."""
    return np.where(left < right, left, right)


def most(left: Vector, right: Vector) -> Vector:
    """Lane by lane; `right` where either is NaN."""
    return np.where(left > right, left, right)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count))


def _define(function: Any, typer: Callable[..., Any], lower: Callable[..., Any], *signatures: tuple[Any, ...]) -> None:
    """Teach Numba a function: `typer` gives its result type, `lower` emits its LLVM code."""
    type_callable(function)(lambda context: typer)
    for signature in signatures:
        lower_builtin(function, *signature)(lower)


def _pack(context: Any, builder: Any, lanes: _Lanes, kinds: Any, values: Any) -> Any:
    packed = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    for lane, (kind, value) in enumerate(zip(kinds, values, strict=True)):
        packed = builder.insert_element(packed, context.cast(builder, value, kind, lanes.dtype), _INDEX(lane))
    return packed


def _address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: _Lanes) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    offset = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(lanes).as_pointer())


def _lower_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments, signature.return_type), align=4)


def _lower_store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments, signature.args[2]), align=4)
    return context.get_dummy_value()


def _lower_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments, types.int8)
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    to_read, into_every_level, data = _INDEX(0), _INDEX(3), _INDEX(1)
    function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
    builder.call(function, [address, to_read, into_every_level, data])
    return context.get_dummy_value()


def _lower_vector(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _pack(context, builder, signature.return_type, signature.args, arguments)


def _lower_dot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _lower_total(context, builder, signature, [builder.fmul(*arguments, flags=_FLAGS)])


def _lower_total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes, count = arguments[0], signature.args[0].count
    while count > 1:
        count //= 2
        masks = (ir.Constant(ir.VectorType(_INDEX, count), list(range(at, at + count))) for at in (0, count))
        lanes = builder.fadd(*[builder.shuffle_vector(lanes, lanes, mask) for mask in masks], flags=_FLAGS)
    return builder.extract_element(lanes, _INDEX(0))


def _lower_double(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fpext(arguments[0], context.get_value_type(signature.return_type))


def _lower_leading(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    numbers = _Lanes(types.int32, signature.return_type.count)
    limits = _pack(context, builder, numbers, [signature.args[1]] * numbers.count, [arguments[1]] * numbers.count)
    kept = builder.icmp_signed("<", ir.Constant(limits.type, list(range(numbers.count))), limits)
    return builder.select(kept, arguments[0], ir.Constant(arguments[0].type, None))


def _lower_root(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes, kind = signature.return_type, arguments[0].type
    name = f"llvm.sqrt.v{lanes.count}f{lanes.dtype.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), arguments)


def _define_choice(function: Any, comparison: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, *arguments), *arguments)

    _define(function, lambda left, right: left if left == right else None, lower, (_Lanes, _Lanes))


def _define_load(function: Any, count: int) -> None:
    def typer(array: Any, offset: Any) -> Any:
        return _Lanes(array.dtype, count) if array.layout == "C" else None

    _define(function, typer, _lower_load, (types.Array, types.Integer))


def _define_arithmetic(instruction: str, *functions: Any) -> None:
    def typer(left: Any, right: Any) -> Any:
        lanes = [kind for kind in (left, right) if isinstance(kind, _Lanes)]
        return lanes[0] if lanes and lanes[0] == lanes[-1] else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = signature.return_type
        operands = [
            value if kind == lanes else _pack(context, builder, lanes, [kind] * lanes.count, [value] * lanes.count)
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return getattr(builder, instruction)(*operands, flags=_FLAGS)

    for function in functions:
        _define(function, typer, lower, (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes))


_define_load(load4, 4)
_define_load(load8, 8)
_define_load(load16, 16)
_define_load(load32, 32)
_define_load(load64, 64)
_define_arithmetic("fadd", operator.add)
_define_arithmetic("fsub", operator.sub)
_define_arithmetic("fmul", operator.mul)
_define_arithmetic("fdiv", operator.truediv)
_define_choice(least, "<")
_define_choice(most, ">")
_define(double, lambda lanes: _Lanes(types.float64, lanes.count), _lower_double, (_Lanes,))
_define(leading, lambda lanes, count: lanes, _lower_leading, (_Lanes, types.Integer))
_define(total, lambda lanes: lanes.dtype, _lower_total, (_Lanes,))
_define(root, lambda lanes: lanes, _lower_root, (_Lanes,))
_define(
    store,
    lambda array, offset, lanes: types.none if array.layout == "C" and array.dtype == lanes.dtype else None,
    _lower_store,
    (types.Array, types.Integer, _Lanes),
)
_define(prefetch, lambda array, offset: types.none, _lower_prefetch, (types.Array, types.Integer))
_define(vector, lambda a, b, c, d: _Lanes(types.float64, 4), _lower_vector, (types.Number,) * 4)
_define(vector8, lambda a, b, c, d, e, f, g, h: _Lanes(types.float64, 8), _lower_vector, (types.Number,) * 8)
_define(dot, lambda left, right: left.dtype if left == right else None, _lower_dot, (_Lanes, _Lanes))
_define(
    zeros_like,
    lambda lanes: lanes,
    lambda context, builder, signature, arguments: ir.Constant(arguments[0].type, None),
    (_Lanes,),
)
_define(
    operator.getitem,
    lambda lanes, index: lanes.dtype if isinstance(lanes, _Lanes) else None,
    lambda context, builder, signature, arguments: builder.extract_element(*arguments),
    (_Lanes, types.Integer),
)
