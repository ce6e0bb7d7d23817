"""Which constraints are active, how hard they press, and how the samples treat them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpc_tomo.base.digits import significant
from hpc_tomo.report.figures import (
    AFTER,
    BEFORE,
    CHANGES,
    label_axes,
    labelled,
    panel_each,
    thinned,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Listing, Plot, Run, Section

ORDER = 60
MOST_PANELS = 9
ROUNDING = 1e-9  # a smaller violation is not worth a figure, in any units


def _amount(value: float, units: str) -> str:
    return significant(value) + ("" if units == "1" else f" {units}")


def constraint_listing(summaries: Sequence[dict[str, Any]]) -> Listing:
    header = ["constraint", "on", "points", "active", "broken at the start by", "at the end by", "sum of multipliers"]
    rows = [
        [
            each["name"],
            each["quantity"],
            f"{each['points']:,}",
            f"{each['active']:,}",
            _amount(each["violation_start"], each["units"]) if each["violation_start"] > ROUNDING else "–",
            _amount(each["violation"], each["units"]) if each["violated"] else "–",
            significant(each["multiplier_sum"]) + ("" if each["units"] == "1" else f" per {each['units']}"),
        ]
        for each in summaries
    ]
    return Listing(header, rows)


def _multipliers(run: Run, groups: Sequence[Any]) -> Panels:
    figure, model = panel_each(len(groups), 2.8), run.file["model"]
    for axes, group in zip(figure.panels, groups, strict=True):
        x, multipliers = thinned(group["x"]), thinned(group["multiplier"])
        label = labelled("multiplier", group["multiplier"])
        axes.set(title=f"{group.attrs['name']}\n{group.attrs['quantity']}")
        if down := next((axis for axis in "zy" if axis in group), None):
            order, top = np.argsort(np.abs(multipliers)), np.abs(multipliers).max() or 1.0
            style: dict[str, Any] = {
                "cmap": CHANGES,
                "vmin": -top,
                "vmax": top,
                "edgecolors": BEFORE,
                "linewidths": 0.4,
            }
            dots = axes.scatter(x[order], thinned(group[down])[order], 22, multipliers[order], **style)
            figure.colour_bar(dots, axes, label)
            if "map_x" not in model or "y" not in model:  # else the grid's axes are not the map's
                axes.update_datalim([(model["x"][end], model[down][end]) for end in (0, -1)])
            label_axes(axes, "x", down)
        else:
            axes.vlines(x, 0, multipliers, color=AFTER)
            axes.plot(x, multipliers, "o", color=AFTER)
            axes.set(xlabel="x (m)", ylabel=label)
    return figure


def _samples(run: Run, summaries: Sequence[dict[str, Any]]) -> Iterator[str | Listing]:
    sampled = [each for each in summaries if "samples_beyond" in each]
    if any(each["equalities"] for each in sampled):
        yield "Every sample of the posterior meets the equalities, so the error bars close to zero at them."
    if bounds := [each for each in sampled if each["equalities"] < each["points"]]:
        if {"share_kept", "r_hat"} & run.file["sampler"].attrs.keys():
            yield "The samples come from the posterior truncated at the inequalities, so the bars are narrower there."
        else:
            yield "Inequalities bind the final model, but not this sampler's samples. " + (
                "These are iterated without them, so near an active limit they gather about the unconstrained model, "
                "and the error bars include its distance from the final one."
                if run.file["sampler"].attrs["iterations"].item()
                else "These are Gaussian about it. Cutting a Gaussian at such limits could only narrow it, so near an "
                "active limit the error bars err on the wide side."
            )
        rows = [
            [each["name"], f"{each['samples_beyond']:.1%}", _amount(each["samples_violation"], each["units"])]
            for each in bounds
        ]
        yield Listing(["inequality", "points beyond it, in an average sample", "by at most"], rows)


def build(run: Run) -> Iterator[Section]:
    if not (summaries := run.summary.get("constraints")):
        return
    section = Section("Constraints", [constraint_listing(summaries)])
    section.items.append(
        "A point is active if the final model lies on its limit. Its multiplier is the fall of the cost (half a χ²) "
        "for each unit by which that limit gives way: a large one marks a constraint that the picks disagree with."
    )
    active = [run.file[f"constraints/{number}"] for number, each in enumerate(summaries, 1) if each["active"]]
    if active:
        caption = (
            "Where constraints are active. The picks and the prior would raise the quantity where the multiplier is "
            "positive, and lower it where it is negative. Points that repeat each other share one multiplier."
        )
        section.items.append(Plot(caption, _multipliers, run, active[:MOST_PANELS]))
    section.items.extend(_samples(run, summaries))
    yield section
