"""Whether waves can travel in a model."""

from typing import NamedTuple

import numpy as np

from hpc_tomo.base.arrays import Integers, Mask
from hpc_tomo.model import splines
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.layout import BASE, Parameter
from hpc_tomo.parallel.ranks import Ranks


class Fault(NamedTuple):
    layer: int
    rule: int  # its place among the `_rules`
    description: str


def _judged_layers(model: EarthModel, planes: slice) -> Integers:
    """Each node's layer, or −1 a cell or more into the air or below the last base, where no ray or datum reaches."""
    grid, layers = model.grid, model.layer_of_nodes(planes)
    if grid.ground is not None:
        layers[grid.nodes(2) + grid.spacing[2] <= splines.at_nodes(grid.ground, planes)] = -1
    if len(model.interface_names) == model.layers:
        below = grid.nodes(2) - grid.spacing[2] >= model.at_nodes(Parameter(model.layers - 1, BASE), planes)
        layers[below & (layers == model.layers - 1)] = -1
    return layers


def _rules(model: EarthModel, layer: int, planes: slice) -> dict[str, Mask]:
    """What may be wrong with a layer's medium, and the nodes at which it is not."""
    vp, vs, epsilon, eta, delta = (
        model.at_nodes(Parameter(layer, name), planes) for name in ("vp", "vs", "epsilon", "eta", "delta")
    )
    rules = {"vp is not positive": vp > 0}
    if all(parameter.field in ("vp", BASE) for parameter in model.starts if parameter.layer == layer):
        return rules
    normal = vp**2 * (1 + 2 * delta)
    across = normal * (1 + 2 * eta) if Parameter(layer, "eta") in model.starts else vp**2 * (1 + 2 * epsilon)
    return rules | {
        "vs is not between 0 and vp": (vs >= 0) & (vs < vp),
        "delta makes the NMO velocity no faster than vs": normal > vs**2,
        "epsilon or eta makes the velocity across the axis no faster than vs": across > vs**2,
        "eta is below -3/8, where the qP wavefront folds": 4 * across > normal,
    }


def _first_fault(model: EarthModel, planes: slice) -> Fault | None:
    grid, layer_of_node = model.grid, _judged_layers(model, planes)
    for layer in range(model.layers):
        for rule, (fault, holds) in enumerate(_rules(model, layer, planes).items()):
            broken = ~holds & (layer_of_node == layer)
            if broken.any():
                node = np.add(np.unravel_index(broken.argmax(), broken.shape), (planes.start, 0, 0))
                where = ", ".join(f"{coordinate:.10g}" for coordinate in grid.world(node * grid.spacing))
                return Fault(layer, rule, f"in layer {layer + 1}, {fault} at ({where})")
    return None


def unphysical(model: EarthModel, ranks: Ranks | None = None) -> str | None:
    """What is wrong at the first node where its layer's medium is unphysical, or None.

    With `ranks` it is collective, and they share the work.
    """
    ranks = ranks or Ranks()
    faults = [fault for fault in ranks.everyone(_first_fault(model, ranks.share(model.grid.node_shape[0]))) if fault]
    return min(faults, key=lambda fault: (fault.layer, fault.rule)).description if faults else None
