"""Each prospect's volume, closure and spill points."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.frame import Frame
from hpc_tomo.report.figures import (
    AFTER,
    ALERT,
    COUNTS,
    DEPTHS,
    MAP,
    Layer,
    colour_limits,
    draw_plane,
    label_axes,
    panels,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.overlays import well_mark
from hpc_tomo.report.parts import Listing, Part, Plot, Run, Section
from hpc_tomo.report.viewer import Mark, Sheet, Viewer

ORDER = 3
PERCENTS = (90, 50, 10)
OUTLINES = 30  # realisations whose outlines are drawn
FAULT = "#b0229f"
IN_CLOSURE = "the share of the realisations in which a place is inside the closure"
NARROWING = "the share by which a well is expected to narrow the volume's standard deviation"
LAYERS = [
    Layer("top_z", "depth of the top", DEPTHS),
    Layer("closure_probability", "chance of closure", COUNTS, caption=IN_CLOSURE, limits=(0, 1)),
    Layer("fill_probability", "chance of fill", COUNTS, caption=f"{IN_CLOSURE}, above the contact", limits=(0, 1)),
    Layer("well_narrowing", "narrowing by a well", COUNTS, caption=NARROWING),
]


def _along_axes(group: Any, prefix: str) -> Floats:
    """Places (x, y) on the group's own axes, as two rows."""
    if f"{prefix}_x" not in group:
        return np.empty((2, 0))
    return Frame.from_attributes(group.attrs).from_map(np.column_stack([group[f"{prefix}_{k}"][:] for k in "xy"])).T


def _outlines(group: Any) -> Floats:
    if "outline_x" not in group:
        return np.empty((2, 0))
    return _along_axes(group, "outline")[:, group["outline_realisation"][:] < OUTLINES]


def _viewer(run: Run, name: str, group: Any) -> Viewer:
    marks = [
        Mark("spill contours of some realisations", "hairline", "#00000080", _outlines(group)),
        Mark("sealing faults", "line", FAULT, _along_axes(group, "fault")),
        Mark("crests", "triangle", "#ffffff", _along_axes(group, "crest")),
        Mark("spill points", "dot", ALERT, _along_axes(group, "spill")),
        well_mark(run, group, "xy"),
    ]
    sheet = Sheet(name, group, [layer for layer in LAYERS if layer.name in group], marks)
    return Viewer("The trap." + _turned(group), [sheet], ("top_z", "closure_probability"))


def _draw_maps(figure: Panels, structure: Axes, chance: Axes, group: Any) -> None:
    top = group["top_z"][:]
    image = draw_plane(structure, group, MAP, top, DEPTHS, colour_limits(top, DEPTHS))
    figure.colour_bar(image, structure, "depth of the top (m)", downward=True)
    probability = np.where(np.isfinite(top), group["closure_probability"][:], np.nan)
    figure.colour_bar(draw_plane(chance, group, MAP, probability, COUNTS, (0, 1)), chance, "probability")
    for axes in (structure, chance):
        axes.autoscale(False)
    if "outline_x" in group:
        structure.plot(*_outlines(group), color="k", linewidth=0.5, alpha=0.6, label="spill contours")
    if (filled := group["fill_probability"][:]).max() > 0.5 > filled.min() and min(filled.shape) > 1:
        chance.contour(group["x"][:], group["y"][:], filled.T, [0.5], colors=AFTER, linewidths=1, linestyles="--")
    for axes in (structure, chance):
        if "fault_x" in group:
            axes.plot(*_along_axes(group, "fault"), color=FAULT, linewidth=1.8, label="sealing faults")
        axes.plot(*_along_axes(group, "crest"), "^", color="w", markeredgecolor="k", markersize=5, label="crests")
        axes.plot(*_along_axes(group, "spill"), "o", color=ALERT, alpha=0.5, clip_on=False, label="spill points")
    figure.legend(*structure.get_legend_handles_labels(), loc="lower center", ncols=4, frameon=False)


def _draw_profiles(structure: Axes, chance: Axes, group: Any) -> None:
    structure.plot(group["x"][:], group["top_z"][:], "k", linewidth=1, label="top")
    structure.plot(group["crest_x"][:], group["crest_z"][:], "^", color=AFTER, markersize=4, label="crests")
    structure.plot(group["spill_x"][:], group["spill_z"][:], "o", color=ALERT, markersize=4, label="spill points")
    for x in group["fault_x"][::3] if "fault_x" in group else ():
        structure.axvline(x, color=FAULT)
    label_axes(structure, "x", "z")
    structure.legend()
    chance.plot(group["x"][:], group["closure_probability"][:], color=AFTER, label="in the closure")
    chance.plot(group["x"][:], group["fill_probability"][:], "--", color=AFTER, label="and above the contact")
    chance.set(xlabel="x (m)", ylabel="probability")
    chance.legend()


def _closure_figure(group: Any) -> Panels:
    figure, ((structure, chance),) = panels(1, 2, 4.3 if "y" in group else 3.2)
    if "y" in group:
        _draw_maps(figure, structure, chance, group)
    else:
        _draw_profiles(structure, chance, group)
    structure.set_title("top and spill points")
    chance.set_title("probability of closure")
    return figure


def _turned(group: Any) -> str:
    rotation = Frame.from_attributes(group.attrs).rotation
    return f" The axes are the grid's, which is turned by {rotation:.4g}° on the map." if rotation else ""


def _closure_caption(group: Any) -> str:
    caption = "The top, and the share of the realisations in which each place is inside the closure."
    if "y" in group:
        caption += " Inside the dashed line, half of them or more have rock above the contact." + _turned(group)
    return caption


def _draw_areas(areas: Axes, group: Any) -> None:
    factor, label = (1e-6, "area (km²)") if "y" in group else (1.0, "length (m)")
    low, middle, high = (factor * group[f"area_p{percent}"][:] for percent in PERCENTS)
    if is_sampled := len(group["grv"]) > 1:
        areas.fill_betweenx(group["depth"][:], low, high, color=AFTER, alpha=0.3, linewidth=0, label="P90 to P10")
    areas.plot(middle, group["depth"][:], color=AFTER, label="P50" if is_sampled else "central case")
    areas.axhline(np.nanmedian(group["contact"][:]), color="k", linestyle="--", linewidth=0.8, label="contact")
    areas.set(xlabel=label, ylabel="depth (m)")
    areas.invert_yaxis()
    areas.legend()


def _area_figure(group: Any) -> Panels:
    figure = Panels(1, 2, 3.0)
    _draw_areas(figure.panels[0], group)
    return figure


def _volume_figure(group: Any, summary: dict[str, Any], scale: float, units: str) -> Panels:
    figure, grid = panels(1, 3, 3.0)
    (histogram, exceedance, areas), volumes = grid[0], np.sort(group["grv"][:]) / scale
    span = (volumes[0], volumes[-1]) if np.ptp(volumes) > 1e-6 * volumes[-1] else (volumes[0] - 0.5, volumes[0] + 0.5)
    histogram.hist(volumes, int(np.clip(1.5 * np.sqrt(len(volumes)), 5, 40)), range=span, color=AFTER, alpha=0.8)
    histogram.set(xlabel=f"gross rock volume ({units})", ylabel="realisations")
    histogram.locator_params(axis="y", integer=True)
    exceedance.step([volumes[0], *volumes], np.linspace(100, 0, len(volumes) + 1), where="post", color=AFTER)
    exceedance.set(xlabel=f"gross rock volume ({units})", ylabel="chance of more (%)")
    for percent in PERCENTS:
        volume, error = (summary[f"grv_p{percent}{suffix}"] / scale for suffix in ("", "_error"))
        exceedance.errorbar(volume, percent, xerr=np.nan_to_num(error), fmt="o", color="k", markersize=3)
        exceedance.annotate(f"P{percent}", (volume, percent), (6, 4), textcoords="offset points")
    if "depth" in group:
        _draw_areas(areas, group)
    for axes in grid[0]:
        axes.locator_params(axis="x", nbins=4)
    return figure


def _listing(group: Any, summary: dict[str, Any], scale: float, units: str) -> Listing:
    volumes = [
        f"{summary[f'grv_p{percent}'] / scale:,.2f}"
        + (f" ± {error / scale:,.2f}" if np.isfinite(error := summary[f"grv_p{percent}_error"]) else "")
        for percent in PERCENTS
    ]
    rows = [[f"gross rock volume ({units})", *volumes]]
    area = ("area above the contact (km²)", 1e-6) if "y" in group else ("length above the contact (m)", 1.0)
    lengths = {"crest_z": "crest (m)", "spill_z": "spill point (m)", "contact": "contact (m)", "column": "column (m)"}
    for key, (label, factor) in ({key: (text, 1.0) for key, text in lengths.items()} | {"area": area}).items():
        if np.isfinite(values := factor * group[key][:]).any():
            quantiles = np.nanpercentile(values, [100 - percent for percent in PERCENTS])
            rows.append([label, *(f"{each:,.{1 if factor == 1 else 3}f}" for each in quantiles)])
    if not summary["realisations"]:  # three equal quantiles would read as certainty
        return Listing(["", "central case"], [row[:2] for row in rows])
    return Listing(["", *(f"P{percent}" for percent in PERCENTS)], rows)


def _sentences(summary: dict[str, Any], is_map: bool) -> str:
    central, count = summary["central"], summary["realisations"]
    text = "The central case has no closure."
    if central["closure"] != "none":
        kind = f"{central['closure']} closure" if is_map or central["closure"] != "four-way" else "closure"
        text = (
            f"The central case is a {kind} with its crest at {central['crest_z']:,.1f} m. It "
            f"spills at {central['spill_z']:,.1f} m{', on the edge of the map' * central['spill_at_edge']}."
        )
    if not count:
        return text + " There are no realisations, so its uncertainty is unknown."
    return text + (
        f" Of {count} realisations, {summary['without_closure']} have no closure and {summary['spilling_at_edge']} "
        "spill on the edge of the map. P90 is the value that 90% of them exceed, and ± is the standard error that "
        "their number leaves."
    )


def _next_well_figure(group: Any) -> Panels:
    figure, ((axes,),) = panels(1, 1, 4.3 if "y" in group else 2.6)
    narrowing, label = 100 * group["well_narrowing"][:], "narrowing of the volume (%)"
    if "y" not in group:
        axes.plot(group["x"][:], narrowing, color=AFTER)
        axes.set(xlabel="x (m)", ylabel=label)
        return figure
    figure.colour_bar(draw_plane(axes, group, MAP, narrowing, COUNTS, (0, np.nanmax(narrowing))), axes, label)
    i, j = np.unravel_index(np.nanargmax(narrowing), narrowing.shape)
    axes.plot(group["x"][i], group["y"][j], "*", color="w", markeredgecolor="k", markersize=12)
    return figure


def _next_well_caption(well: dict[str, float]) -> str:
    place = ", ".join(f"{name} = {well[name]:,.0f}" for name in "xy" if name in well)
    return (
        "Where to drill next: how much a well that finds the top is expected to narrow the volume's standard "
        f"deviation. The best place is {place}, with {well['narrowing']:.0%}."
    )


def volume_units(group: Any) -> tuple[float, str]:
    return (1e6, "million m³") if "y" in group else (1e3, "thousand m³ per metre")


def build(run: Run) -> Iterator[Section]:
    for name, group in run.groups("prospects"):
        summary = run.summary["prospects"][name]
        scale, units = volume_units(group)
        section = Section(
            f"Prospect {name}", [_sentences(summary, "y" in group), _listing(group, summary, scale, units)], Part.ANSWER
        )
        caption = "The volumes, the chance of exceeding each, and the closure's area above each depth."
        if summary["realisations"]:
            section.items.append(Plot(caption, _volume_figure, group, summary, scale, units))
        elif "depth" in group:
            section.items.append(Plot("The closure's area above each depth.", _area_figure, group))
        if is_map := "y" in group:
            section.items.append(_viewer(run, name, group))
        section.items.append(Plot(_closure_caption(group), _closure_figure, group, stands_in=is_map))
        if "next_well" in summary:
            section.items.append(Plot(_next_well_caption(summary["next_well"]), _next_well_figure, group))
        yield section
