"""The model's fields, their bars, and the rays' coverage."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpc_tomo.model.outputs import OUTPUTS
from hpc_tomo.report.figures import (
    BARS,
    CHANGES,
    COUNTS,
    VALUES,
    Layer,
    caption_of,
    cuts_of,
    labelled,
    rows_of,
    volume_figure,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Plot, Run, Section

ORDER = 30

WHICH_BAR = (
    "Each quantity has three measures of its error. The truth lies within one standard deviation 68.3% of the time. "
    "The total bar is the largest change over the samples on the 68.3% contour, about three standard deviations. The "
    "resolved bar is the part of that change along the directions in which the picks outweigh the prior."
)
COVERAGE = Layer(
    "coverage",
    "coverage",
    COUNTS,
    caption="the number of picks whose rays depend on each node; where there are none, the prior alone decides",
)


def _figure(run: Run, layers: Sequence[Layer]) -> Panels:
    """With the interfaces drawn on its sections."""
    cuts = cuts_of(run.file["model"])
    figure = volume_figure(run.file["model"], layers, cuts)
    for _, interface in run.groups("interfaces"):
        for axes, cut in zip(figure.panels, cuts * len(layers), strict=True):
            if cut.down == "z":
                axes.plot(interface[cut.across][:], interface["z"][cut.index[:-1]], "k", linewidth=0.8, scaley=False)
    return figure


def _layers(model: Any, name: str) -> list[Layer]:
    layers = [
        Layer(name, name, VALUES, caption=f"the final {name} ({OUTPUTS[name][1]})"),
        Layer(name, "final − start", CHANGES, f"{name}_start", f"the change of {name} from the start model"),
    ]
    if f"{name}_std" in model and np.nanmax(model[f"{name}_std"][len(model["x"]) // 2], initial=0) > 0:
        layers.append(Layer(f"{name}_std", "standard deviation", BARS, caption=f"the standard deviation of {name}"))
        if f"{name}_std_gaussian" in model:
            caption = "that of the linearised posterior, which the default sampler would give"
            layers.append(Layer(f"{name}_std_gaussian", "linearised", BARS, caption=caption))
        if f"{name}_start" in model:
            for part in ("total", "resolved"):
                layers.append(Layer(f"{name}_bar_{part}", f"{part} bar", BARS, caption=f"the {part} bar of {name}"))
    return layers + [COVERAGE] * (name == "vp")


def build(run: Run) -> Iterator[Section]:
    model, section = run.file["model"], Section("Model")
    if run.summary["samples"]:
        section.items.append(WHICH_BAR)
    for name in (name for name in OUTPUTS if name in model):
        for row in rows_of(model, _layers(model, name)):
            section.items.append(Plot(caption_of(row), _figure, run, row))
    for _, group in run.groups("gradients"):
        std = f" ± {group['k_std'][()]:.2g} (one standard deviation)" if "k_std" in group else ""
        what = f"{labelled('gradient in depth', group['k'])} of {group.attrs['quantity']}"
        section.items.append(f"The {what} is {group['k'][()]:.4g}{std}.")
    yield section
