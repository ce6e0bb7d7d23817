"""Short vectors held in SIMD registers, for kernels.

They add, subtract and multiply with each other and with numbers, and take an index. In plain Python they are
NumPy arrays. Offsets count elements from the start of a C-contiguous array of any shape, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from hpc_tomo.arrays import Floats

Vector = Floats

_FLAGS = ("contract", "reassoc", "nsz")
_INDEX = ir.IntType(32)


def load4(array: Floats, offset: int) -> Vector:
    return array.flat[offset : offset + 4]


def load8(array: Floats, offset: int) -> Vector:
    return array.flat[offset : offset + 8]


def load16(array: Floats, offset: int) -> Vector:
    return array.flat[offset : offset + 16]


def load64(array: Floats, offset: int) -> Vector:
    return array.flat[offset : offset + 64]


def store(array: Floats, offset: int, lanes: Vector) -> None:
    array.flat[offset : offset + len(lanes)] = lanes


def vector(a: float, b: float, c: float, d: float) -> Vector:
    return np.array([a, b, c, d], dtype=float)


def vector8(a: float, b: float, c: float, d: float, e: float, f: float, g: float, h: float) -> Vector:
    return np.array([a, b, c, d, e, f, g, h], dtype=float)


def dot(left: Vector, right: Vector) -> float:
    return np.dot(left, right)  # type: ignore[no-any-return]


def zeros_like(lanes: Vector) -> Vector:
    return np.zeros_like(lanes)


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


def _lower_vector(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _pack(context, builder, signature.return_type, signature.args, arguments)


def _lower_dot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes, count = builder.fmul(*arguments, flags=_FLAGS), signature.args[0].count
    while count > 1:
        count //= 2
        masks = (ir.Constant(ir.VectorType(_INDEX, count), list(range(at, at + count))) for at in (0, count))
        lanes = builder.fadd(*[builder.shuffle_vector(lanes, lanes, mask) for mask in masks], flags=_FLAGS)
    return builder.extract_element(lanes, _INDEX(0))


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
_define_load(load64, 64)
_define_arithmetic("fadd", operator.add)
_define_arithmetic("fsub", operator.sub)
_define_arithmetic("fmul", operator.mul)
_define(
    store,
    lambda array, offset, lanes: types.none if array.layout == "C" and array.dtype == lanes.dtype else None,
    _lower_store,
    (types.Array, types.Integer, _Lanes),
)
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
