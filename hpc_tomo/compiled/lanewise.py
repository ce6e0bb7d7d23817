"""Choices and rounding in the vectors of `simd`, for kernels whose lanes go their own ways."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from hpc_tomo.compiled.simd import Vector


def where_positive(test: Vector, chosen: Vector, otherwise: Vector) -> Vector:
    """Lane by lane. A test that is NaN is not positive."""
    return np.where(test > 0, chosen, otherwise)


def floor(lanes: Vector) -> Vector:
    """Each lane, rounded down to a whole number."""
    return np.floor(lanes)


def largest(lanes: Vector) -> float:
    """Of lanes that hold no NaN, and whose number is a power of two."""
    return lanes.max()  # type: ignore[no-any-return]


def _lower_where_positive(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    test, chosen, otherwise = arguments
    return builder.select(builder.fcmp_ordered(">", test, ir.Constant(test.type, None)), chosen, otherwise)


def _lower_floor(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes, kind = signature.return_type, arguments[0].type
    name = f"llvm.floor.v{lanes.count}f{lanes.dtype.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), arguments)


def _lower_largest(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes, count, index = arguments[0], signature.args[0].count, ir.IntType(32)
    while count > 1:
        count //= 2
        masks = (ir.Constant(ir.VectorType(index, count), list(range(at, at + count))) for at in (0, count))
        halves = [builder.shuffle_vector(lanes, lanes, mask) for mask in masks]
        lanes = builder.select(builder.fcmp_ordered(">", *halves), *halves)
    return builder.extract_element(lanes, index(0))


def _define(function: Any, typer: Callable[..., Any], lower: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)


_define(where_positive, lambda test, chosen, other: test if test == chosen == other else None, _lower_where_positive)
_define(floor, lambda lanes: lanes, _lower_floor)
_define(largest, lambda lanes: lanes.dtype, _lower_largest)
