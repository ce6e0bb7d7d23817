"""The model's fields, their bars, and the rays' coverage."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.model.outputs import OUTPUTS
from hpc_tomo.report.figures import (
    BARS,
    CHANGES,
    COUNTS,
    VALUES,
    Cut,
    Layer,
    caption_of,
    cuts_of,
    labelled,
    rows_of,
    volume_figure,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.overlays import surfaces_of, volume_sheet
from hpc_tomo.report.parts import Part, Plot, Run, Section
from hpc_tomo.report.viewer import Viewer

ORDER = 30

WHICH_BAR = (
    "Each quantity has three measures of its error. If what the bars assume is true, the truth lies within one "
    "standard deviation 68.3% of the time. The total bar is the largest change over the samples on the 68.3% contour, "
    "about three standard deviations. The resolved bar is the part of that change along the directions in which the "
    "picks outweigh the prior."
)
NOT_PRINTED = ("_bar_total", "_bar_resolved", "_low", "_high")  # only the viewer has these
COVERAGE = Layer(
    "coverage",
    "coverage",
    COUNTS,
    caption="the number of picks whose rays depend on each node; where there are none, the prior alone decides",
)


def _trace(model: Any, cut: Cut, depths: Any) -> Floats:
    """A surface's depths along a section, from its nearest row of nodes; NaN if it does not reach the section."""
    if "y" not in model:
        return np.asarray(depths[:])
    other = "y" if cut.across == "x" else "x"
    nodes, place = depths.parent[other][:], model[other][cut.index["xy".index(other)]]
    row = int(np.abs(nodes - place).argmin())
    return np.where(nodes[0] <= place <= nodes[-1], depths[:, row] if other == "y" else depths[row], np.nan)


def _figure(run: Run, layers: Sequence[Layer]) -> Panels:
    """With the surfaces drawn on its sections."""
    cuts = cuts_of(run.file["model"])
    figure = volume_figure(run.file["model"], layers, cuts)
    for _, depths in surfaces_of(run):
        for axes, cut in zip(figure.panels, cuts * len(layers), strict=True):
            if cut.down == "z":
                trace = _trace(run.file["model"], cut, depths)
                axes.plot(depths.parent[cut.across][:], trace, "k", linewidth=0.8, scalex=False, scaley=False)
    return figure


def _layers(model: Any, name: str) -> list[Layer]:
    layers = [
        Layer(name, name, VALUES, caption=f"the final {name} ({OUTPUTS[name][1]})"),
        Layer(name, "final − start", CHANGES, f"{name}_start", f"the change of {name} from the start model"),
    ]
    if f"{name}_std" in model and np.nanmax(model[f"{name}_std"][len(model["x"]) // 2], initial=0) > 0:
        layers.append(Layer(f"{name}_std", "standard deviation", BARS, caption=f"the standard deviation of {name}"))
        if f"{name}_std_gaussian" in model:
            caption = "the standard deviation of the linearised posterior, which the default sampler would give"
            layers.append(Layer(f"{name}_std_gaussian", "linearised", BARS, caption=caption))
        if f"{name}_start" in model:
            for part in ("total", "resolved"):
                layers.append(Layer(f"{name}_bar_{part}", f"{part} bar", BARS, caption=f"the {part} bar of {name}"))
            for end, percent in (("low", 2.5), ("high", 97.5)):
                caption = f"the {percent}% quantile of {name}, or its extreme if there are few samples"
                layers.append(Layer(f"{name}_{end}", end, VALUES, caption=caption))
    layers += [COVERAGE] * (name == "vp")
    return [layer for layer in layers if layer.name in model and (layer.minus or layer.name) in model]


def build(run: Run) -> Iterator[Section]:
    model, section = run.file["model"], Section("Model", part=Part.ANSWER)
    fields = {name: _layers(model, name) for name in OUTPUTS if name in model}
    named = [
        layer if layer.title in (name, COVERAGE.title) else replace(layer, title=f"{name}: {layer.title}")
        for name, layers in fields.items()
        for layer in layers
    ]
    beside = "vp_std" if any(layer.name == "vp_std" for layer in named) else "vp-vp_start"
    section.items.append(Viewer("The model at its nodes.", [volume_sheet(run, model, named)], ("vp", beside)))
    for layers in fields.values():
        for row in rows_of(model, [layer for layer in layers if not layer.name.endswith(NOT_PRINTED)]):
            section.items.append(Plot(caption_of(row), _figure, run, row, stands_in=True))
    if run.summary["samples"]:
        section.items.append(WHICH_BAR)
    for _, group in run.groups("gradients"):
        std = f" ± {group['k_std'][()]:.2g} (one standard deviation)" if "k_std" in group else ""
        what = f"{labelled('gradient in depth', group['k'])} of {group.attrs['quantity']}"
        section.items.append(f"The {what} is {group['k'][()]:.4g}{std}.")
    yield section
