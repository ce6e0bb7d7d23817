"""Either kind of bundle, and the tracer that suits it."""

from hpc_tomo.base.arrays import Floats
from hpc_tomo.rays.lanes import nearby as layered
from hpc_tomo.rays.lanes.medium import LayeredBundle
from hpc_tomo.rays.shooting import bundle as smooth
from hpc_tomo.rays.shooting.migration import Migration
from hpc_tomo.rays.shooting.nearby import displacements_in_bundle
from hpc_tomo.rays.shooting.pair import Picks

AnyBundle = smooth.Bundle | LayeredBundle


def displacements(bundle: AnyBundle, picks: Picks, reference: Migration) -> Floats:
    """How far each pick moves in each model, (n, 3, MODELS) in metres; NaN where it needs tracing alone."""
    if isinstance(bundle, LayeredBundle):
        return layered.displacements(bundle, picks, reference)
    return displacements_in_bundle(bundle, picks, reference)


def shoot_down(bundle: AnyBundle, starts: Floats, tangents: Floats, durations: Floats) -> Floats:
    """Where rays with these horizontal slownesses end, from their starts: (n, 3, MODELS), in metres, or NaN."""
    if isinstance(bundle, LayeredBundle):
        return layered.shoot_down(bundle, starts, tangents, durations)
    return smooth.shoot_down(bundle, starts, tangents, durations)
