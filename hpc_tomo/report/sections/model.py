"""The model's fields, their bars, and the rays' coverage."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hpc_tomo.model.outputs import OUTPUTS
from hpc_tomo.report.figures import BARS, CHANGES, COUNTS, VALUES, Cut, Layer, labelled, volume_figure
from hpc_tomo.report.parts import Picture, Run, Section

ORDER = 30


def _draw_interfaces(run: Run, drawn: list[tuple[Axes, Cut]]) -> None:
    for _, interface in run.groups("interfaces"):
        for axes, cut in drawn:
            if cut.down == "z":
                axes.plot(interface[cut.across][:], interface["z"][cut.index[:-1]], "k", linewidth=0.8, scaley=False)


def _picture(run: Run, group: Any, layers: list[Layer], caption: str) -> Picture:
    figure, drawn = volume_figure(group, layers)
    _draw_interfaces(run, drawn)
    return Picture.of(figure, caption)


def build(run: Run) -> Iterator[Section]:
    model, section = run.file["model"], Section("Model")
    for name, (_, meaning) in OUTPUTS.items():
        if name not in model:
            continue
        layers = [Layer(name, "final", VALUES), Layer(name, "final − start", CHANGES, minus=f"{name}_start")]
        if f"{name}_std" in model and np.nanmax(model[f"{name}_std"][len(model["x"]) // 2], initial=0) > 0:
            layers.append(Layer(f"{name}_std", "standard deviation", BARS))
            if f"{name}_start" in model:
                layers += [Layer(f"{name}_bar_{part}", f"{part} bar", BARS) for part in ("total", "resolved")]
        if name == "vp":
            layers.append(Layer("coverage", "picks' coverage", COUNTS))
        section.items.append(_picture(run, model, layers, f"{name}: {meaning}."))
    section.items.append(
        "Coverage counts the picks whose rays depend on a node. Where there are none, the model follows the prior and "
        "its standard deviation returns to the prior's sigma."
    )
    for _, group in run.groups("gradients"):
        std = f" ± {group['k_std'][()]:.2g} (one standard deviation)" if "k_std" in group else ""
        what = f"{labelled('gradient in depth', group['k'])} of {group.attrs['quantity']}"
        section.items.append(f"The {what} is {group['k'][()]:.4g}{std}.")
    yield section
