"""The four things that the integrator and its adjoint ask of a medium, chosen at compile time by its type.

A new medium is a NamedTuple in `medium.py`, a module with these four functions, and an entry in `_MODULES`.
"""

from typing import Any

from numba.extending import overload

from hpc_tomo.compiled.jit import INNER_OPTIONS
from hpc_tomo.compiled.simd import Vector
from hpc_tomo.rays.media import anisotropic, isotropic
from hpc_tomo.rays.media.medium import Anisotropic, Flow, Isotropic, Medium, Responses, Triple

_MODULES: dict[type, Any] = {Isotropic: isotropic, Anisotropic: anisotropic}


def flow(medium: Medium, layer: int, wave: int, x: Vector, p: Vector) -> Flow:
    """Hamilton's equations at (x, p): dx/dt = ∂H/∂p in m/s, and dp/dt = −∂H/∂x in 1/m."""
    return _MODULES[type(medium)].flow(medium, layer, wave, x, p)  # type: ignore[no-any-return]


def local_expansion(medium: Medium, layer: int, wave: int, x: Vector, p: Vector) -> Any:
    """All that `paraxial_adjoint` needs to know of (x, p). Its `flow` attribute is the Flow there."""
    return _MODULES[type(medium)].local_expansion(medium, layer, wave, x, p)


def paraxial_adjoint(medium: Medium, local: Any, a: Triple, b: Triple) -> Responses:
    """Transposed paraxial ray equations: derivatives of a·dx/dt + b·dp/dt for three (a, b) at a `local_expansion`."""
    return _MODULES[type(medium)].paraxial_adjoint(medium, local, a, b)  # type: ignore[no-any-return]


def solve_normal_slowness(
    medium: Medium, layer: int, wave: int, position: Vector, slowness: Vector, normal: Vector
) -> float:
    """Snell's law: keep the slowness along a surface, and solve for its part along the normal.

    Gives the μ for which H(position, slowness + μ·normal) = ½ and the ray leaves on the side that the normal points to.
    The position is in metres, and the slowness and μ·normal in s/m; the normal may have any length. NaN if there is no
    such ray, as beyond the critical angle.
    """
    return float(_MODULES[type(medium)].solve_normal_slowness(medium, layer, wave, position, slowness, normal))


def _dispatch(function: Any) -> None:
    def choose(medium: Any, *arguments: Any) -> Any:
        chosen = getattr(_MODULES[medium.instance_class], function.__name__)
        return lambda medium, *arguments: chosen(medium, *arguments)

    overload(function, jit_options=INNER_OPTIONS | {"forceinline": True}, strict=False)(choose)


for _function in (flow, local_expansion, paraxial_adjoint, solve_normal_slowness):
    _dispatch(_function)
