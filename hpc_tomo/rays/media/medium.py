"""What every medium holds, and what the integrator asks of it."""

from typing import NamedTuple

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.compiled.simd import Vector
from hpc_tomo.rays.mesh import Mesh

Triple = tuple[Vector, Vector, Vector]

P_WAVE = 0
S_WAVE = 1

# The fields that rays have derivatives for, in the order of the lanes of `by_field` vectors. Where a layer is given
# by eta, eta takes epsilon's lane.
FIELDS = ("vp", "vs", "epsilon", "delta")
AXIS, LANES = 4, 8  # of an anisotropic medium's coefficients: the first lane of the symmetry axis, and how many in all


class Isotropic(NamedTuple):
    """`fields` is shaped (layer, wave, x, y, z), and `surfaces` (interface, x, y)."""

    mesh: Mesh
    fields: Floats
    surfaces: Floats


class Anisotropic(NamedTuple):
    """`fields` is shaped (layer, x, y, z, LANES): FIELDS, the symmetry axis as a vector of any length, and a zero."""

    mesh: Mesh
    fields: Floats
    surfaces: Floats
    uses_eta: Mask  # by layer
    varying: Integers  # by layer: the lanes from this one on are constant. It is 1, AXIS or LANES
    vp: Floats  # again, shaped as an isotropic medium's fields, if it alone varies in some layer: that sums faster


Medium = Isotropic | Anisotropic


class Flow(NamedTuple):
    """Hamilton's equations at a point: dx/dt, dp/dt, H itself, and ∂H/∂FIELDS."""

    velocity: Vector
    force: Vector
    energy: float
    by_field: Vector


class Response(NamedTuple):
    """The derivatives of a·dx/dt + b·dp/dt by x, by p, and by the local values of FIELDS."""

    by_position: Vector
    by_slowness: Vector
    by_field: Vector


Responses = tuple[Response, Response, Response]
