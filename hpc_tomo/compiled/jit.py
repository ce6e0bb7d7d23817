"""Decorators for compiled code. With NUMBA_DISABLE_JIT=1 all of it runs as plain Python."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from hpc_tomo.compiled import cache

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN marks failed rays, so the compiler may reorder arithmetic but not assume that numbers are finite.
OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}
# Inner functions never allocate, which spares an atomic reference count on every array they are passed.
INNER_OPTIONS = OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """A compiled function that Python calls. It is cached on disk, and may allocate arrays."""
    dispatcher = numba.njit(**OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        cache.enable(dispatcher)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """A compiled function that only kernels call. It may not allocate or return arrays."""
    return cast(Function, _compile_once(numba.njit(**INNER_OPTIONS)(function)))


def inline(function: Function) -> Function:
    """An `inner` function small enough to be copied into each caller."""
    return cast(Function, _compile_once(numba.njit(forceinline=True, **INNER_OPTIONS)(function)))


def _compile_once(dispatcher: Any) -> Any:
    """Numba would compile a function again for each integer constant that it is passed."""
    if not numba.config.DISABLE_JIT:
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda kinds, named: template(tuple(map(numba.types.unliteral, kinds)), named)
    return dispatcher
