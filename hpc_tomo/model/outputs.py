"""The fields that results show at the nodes."""

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers
from hpc_tomo.model import splines
from hpc_tomo.model.earth import ANISOTROPY, EarthModel
from hpc_tomo.model.layout import Parameter

# Units and meaning.
OUTPUTS = {
    "vp": ("m/s", "P velocity along the symmetry axis"),
    "vs": ("m/s", "S velocity along the symmetry axis"),
    "epsilon": ("1", "Thomsen's epsilon"),
    "delta": ("1", "Thomsen's delta"),
    "eta": ("1", "anellipticity, (epsilon − delta) / (1 + 2 delta)"),
    "vnmo": ("m/s", "NMO velocity, vp √(1 + 2 delta)"),
    "tilt": ("degree", "tilt of the symmetry axis"),
    "azimuth": ("degree", "azimuth toward which the symmetry axis leans, from +x to +y"),
}


def _of_layer(model: EarthModel, layer: int, planes: slice) -> dict[str, Floats]:
    given = {parameter.field for parameter in model.starts}
    given |= {*ANISOTROPY, "vnmo"} if given.intersection(ANISOTROPY) else set()
    given |= {"tilt"} if "azimuth" in given else set()
    fields = {name: model.at_nodes(Parameter(layer, name), planes) for name in OUTPUTS if name in given}
    if model.coefficients(Parameter(layer, "azimuth")).size > 1:
        # Rays see the spline of the axis. That of the azimuth would sweep the compass between 359° and 1°.
        axis = model.axis(layer, model.around(planes))
        x, y, z = (np.broadcast_to(splines.at_nodes(each), fields["vp"].shape) for each in axis)
        fields["tilt"] = np.degrees(np.arctan2(np.hypot(x, y), z))
        fields["azimuth"] = (np.degrees(np.arctan2(y, x)) + model.grid.rotation) % 360
    if "vnmo" in fields:
        normal = 1 + 2 * fields["delta"]
        if Parameter(layer, "eta") in model.starts:
            fields["epsilon"] = fields["delta"] + fields["eta"] * normal
        else:
            fields["eta"] = (fields["epsilon"] - fields["delta"]) / normal
        fields["vnmo"] = fields["vp"] * np.sqrt(np.where(normal > 0, normal, np.nan))
    return fields


def node_fields(model: EarthModel, layer_of_node: Integers, planes: slice = slice(None)) -> dict[str, Floats]:
    """Each output at the nodes of some x planes, (x, y, z), taken from the layer given for the node."""
    fields = _of_layer(model, 0, planes)
    for layer in range(1, model.layers):
        inside = layer_of_node == layer
        fields = {
            name: np.where(inside, values, fields[name]) for name, values in _of_layer(model, layer, planes).items()
        }
    return fields
