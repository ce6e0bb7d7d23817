"""Dual numbers, which carry a formula's derivatives along four directions at once, in SIMD lanes.

They add, subtract and multiply with each other and with numbers, in kernels and in plain Python.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.extending import overload

from hpc_tomo.compiled.jit import INNER_OPTIONS
from hpc_tomo.compiled.simd import Vector


class Dual(NamedTuple):
    """A value, named like a float's, and its change along each direction."""

    real: float
    change: Vector


_Rule = Callable[[Any, Any], Dual]


def is_dual(kind: Any) -> bool:
    """Of one of Numba's types."""
    return isinstance(kind, types.BaseNamedTuple) and kind.instance_class is Dual


def _define(function: Any, both: _Rule, left: _Rule, right: _Rule) -> None:
    """The rules are for when both operands are dual, or only the left one, or only the right one."""

    def choose(a: Any, b: Any) -> _Rule | None:
        return {(True, True): both, (True, False): left, (False, True): right}.get((is_dual(a), is_dual(b)))

    overload(function, jit_options=INNER_OPTIONS | {"forceinline": True}, strict=False)(choose)
    setattr(Dual, f"__{function.__name__}__", lambda a, b: (both if isinstance(b, Dual) else left)(a, b))
    setattr(Dual, f"__r{function.__name__}__", lambda b, a: right(a, b))


Dual.__array_ufunc__ = None  # type: ignore[attr-defined]  # or NumPy's scalars would take one for a sequence
_define(
    operator.add,
    lambda a, b: Dual(a.real + b.real, a.change + b.change),
    lambda a, b: Dual(a.real + b, a.change),
    lambda a, b: Dual(a + b.real, b.change),
)
_define(
    operator.sub,
    lambda a, b: Dual(a.real - b.real, a.change - b.change),
    lambda a, b: Dual(a.real - b, a.change),
    lambda a, b: Dual(a - b.real, 0.0 - b.change),
)
_define(
    operator.mul,
    lambda a, b: Dual(a.real * b.real, a.real * b.change + b.real * a.change),
    lambda a, b: Dual(a.real * b, b * a.change),
    lambda a, b: Dual(a * b.real, a * b.change),
)
