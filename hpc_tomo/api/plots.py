"""The plots of `Results`: two panels each, from xarray groups, in the report's colours."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.frame import Frame
from hpc_tomo.report.figures import AFTER, ALERT, BARS, BEFORE, COUNTS, DEPTHS, UNKNOWN, VALUES

Groups = Mapping[str, xr.Dataset]
Panels = Sequence[Axes] | None

PANEL = 5.2, 3.6  # inches
BAND = 2  # standard deviations on either side of a surface


def _panels(axes: Panels, count: int) -> tuple[Figure, list[Axes]]:
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(1, count, figsize=(count * PANEL[0], PANEL[1]), layout="constrained")[1]
    panels: list[Axes] = list(np.ravel(np.array(axes, object)))
    if len(panels) < count:
        raise InputError(f"this plot needs {count} axes, and was given {len(panels)}")
    return panels[0].figure.figure, panels[:count]


def _chosen(groups: Groups, name: str | None, what: str) -> tuple[str, xr.Dataset]:
    if not groups:
        raise InputError(f"the results have no {what}")
    name = next(iter(groups)) if name is None else name
    if name not in groups:
        raise InputError(f"the results have no {what} '{name}'; they have {', '.join(groups)}")
    return name, groups[name]


def _label(text: str, variable: xr.DataArray) -> str:
    units = variable.attrs.get("units", "1")
    return text if units == "1" else f"{text} ({units})"


def _name_axes(axes: Axes, across: str, down: str, title: str) -> None:
    axes.set(xlabel=f"{across} (m)", ylabel="depth (m)" if down == "z" else f"{down} (m)")
    axes.set_title(title, parse_math=False)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=5)
    if down == "z" and not axes.yaxis_inverted():
        axes.invert_yaxis()
    if down == "y":
        axes.set_aspect("equal")


def _legend(axes: Axes) -> None:
    for text in axes.legend(loc="lower left", fontsize="small").get_texts():
        text.set_parse_math(False)  # users' names are text, whatever they hold


def _edges(nodes: Floats) -> tuple[float, float]:
    half = (nodes[1] - nodes[0]) / 2 if len(nodes) > 1 else 0.5
    return nodes[0] - half, nodes[-1] + half


def _plane(axes: Axes, values: xr.DataArray, colours: str, title: str, label: str, **limits: Any) -> None:
    """Grey where there is no value. The colours span all the values, so that no large bar is hidden."""
    across, down = map(str, values.dims)
    if colours in (BARS, COUNTS):
        limits = {"vmin": 0.0} | limits
    image = axes.imshow(
        values.values.T,
        colours,
        aspect="auto",
        origin="lower",
        interpolation="nearest" if colours == COUNTS else "bilinear",
        interpolation_stage="data",
        extent=(*_edges(values[across].values), *_edges(values[down].values)),
        **limits,
    )
    bar = axes.figure.colorbar(image, ax=axes, label=_label(label, values))
    if colours == DEPTHS:
        bar.ax.invert_yaxis()
    axes.set_facecolor(UNKNOWN)
    _name_axes(axes, across, down, title)


def _field(model: xr.Dataset, field: str, at: Mapping[str, float], axes: Panels) -> tuple[Figure, Axes, xr.Dataset]:
    """A field and any standard deviation, on the plane of nodes nearest to a place. Gives that plane too."""
    if field not in model.data_vars:
        raise InputError(f"the model has no '{field}'; it has {', '.join(map(str, model.data_vars))}")
    for axis, place in at.items():
        low, high = float(model[axis].min()), float(model[axis].max())
        if not low <= place <= high:
            raise InputError(f"{axis} = {place:.10g} is outside the results' axis, from {low:.10g} to {high:.10g} m")
    plane = model.sel(at, method="nearest")
    where = "".join(f", {axis} = {float(plane[axis]):.10g} m" for axis in at)
    figure, (first, *others) = _panels(axes, 1 + (f"{field}_std" in model))
    _plane(first, plane[field], BARS if field.endswith("_std") or "_bar_" in field else VALUES, field + where, field)
    for second in others:
        _plane(second, plane[f"{field}_std"], BARS, f"standard deviation{where}", f"{field}_std")
    return figure, first, plane


def _profile(axes: Axes, line: xr.Dataset, name: str, colour: str) -> None:
    along, depth = line[line["z"].dims[0]].values, line["z"].values
    if "z_std" in line:
        half = BAND * line["z_std"].values
        axes.fill_between(along, depth - half, depth + half, color=colour, alpha=0.35, linewidth=0)
        name = f"{name} ± {BAND}σ"
    axes.plot(along, depth, color=colour, linewidth=1, label=f" {name}")  # a first "_" would hide the label


def section(model: xr.Dataset, surfaces: Groups, field: str, x: float | None, y: float | None, axes: Panels) -> Figure:
    at = {axis: place for axis, place in (("x", x), ("y", y)) if place is not None}
    if len(at) > ("y" in model.dims):
        raise InputError("a 3D section takes x or y, not both; a 2D one takes neither")
    if "y" in model.dims and not at:
        at = {"y": float(model["y"].mean())}
    figure, first, plane = _field(model, field, at, axes)
    first.autoscale(False)
    for number, (name, group) in enumerate(surfaces.items()):
        line = group[[each for each in ("z", "z_std") if each in group]]
        if at:
            line = line.reset_coords(drop=True).interp({axis: float(plane[axis]) for axis in at})
        if np.isfinite(line["z"]).any():
            _profile(first, line, name, ("k", ALERT, "tab:orange", "tab:pink")[number % 4])
    if first.get_legend_handles_labels()[0]:
        _legend(first)
    return figure


def depth_slice(model: xr.Dataset, field: str, z: float, axes: Panels) -> Figure:
    if "y" not in model.dims:
        raise InputError("a 2D model has no depth slices; draw it with plot_section")
    return _field(model, field, {"z": z}, axes)[0]


def surface(surfaces: Groups, name: str | None, axes: Panels) -> Figure:
    name, group = _chosen(surfaces, name, "horizon or interface")
    figure, (first, *others) = _panels(axes, 1 + ("z_std" in group))
    if "y" in group.dims:
        _plane(first, group["z"], DEPTHS, name, "depth")
        for second in others:
            _plane(second, group["z_std"], BARS, "standard deviation", "z_std")
        return figure
    _profile(first, group, name, AFTER)
    _name_axes(first, "x", "z", name)
    _legend(first)
    for second in others:
        second.plot(group["x"], group["z_std"], color=AFTER)
        second.set(xlabel="x (m)", ylabel="z_std (m)", ylim=(0, None), title="standard deviation")
    return figure


def fit(rms: xr.DataArray, data: Groups, name: str | None, axes: Panels) -> Figure:
    sets = list(data.values()) if name is None else [_chosen(data, name, "data set")[1]]
    figure, (history, histogram) = _panels(axes, 2)
    history.plot(rms.values, "o-", color=AFTER)
    history.axhline(1, color=BEFORE, linestyle="--")
    history.set(xlabel="iteration", ylabel="rms residual (sigmas)", ylim=(0, None), title="all data")
    history.locator_params(axis="x", integer=True)
    before, after = (np.concatenate([each[key].values for each in sets]) for key in ("residual_start", "residual"))
    top = max(5.0, float(np.nanpercentile([*before, *after, 0.0], 95)))
    for values, label, colour in ((before, "start", BEFORE), (after, "final", AFTER)):
        traced = values[np.isfinite(values)]
        counts, edges = np.histogram(np.minimum(traced, top), 60, (0, top))
        label = f"{label}: {len(traced):,} of {len(values):,} traced"
        histogram.stairs(counts, edges, fill=True, alpha=0.7, color=colour, label=label)
    histogram.set(xlabel="residual (sigmas); the last bin holds all larger ones", ylabel="picks", xlim=(0, top))
    histogram.set_title(name or "all data", parse_math=False)
    histogram.legend()
    return figure


def _closure(axes: Axes, group: xr.Dataset, name: str) -> None:
    if "y" not in group.dims:
        axes.plot(group["x"], group["closure_probability"], color=AFTER, label="in the closure")
        axes.plot(group["x"], group["fill_probability"], "--", color=AFTER, label="and above the contact")
        axes.set(xlabel="x (m)", ylabel="probability")
        axes.set_title(name, parse_math=False)
    else:
        top = group["top_z"]
        chance = group["closure_probability"].where(np.isfinite(top))
        _plane(axes, chance, COUNTS, name, "probability of closure", vmax=1.0)
        axes.autoscale(False)
        if min(top.shape) > 1 and top.max() > top.min():
            axes.clabel(axes.contour(top["x"], top["y"], top.values.T, 6, colors="0.6", linewidths=0.6), fontsize=7)
        places = np.column_stack([group["spill_x"], group["spill_y"]])
        axes.plot(*Frame.from_attributes(group.attrs).from_map(places).T, ".", color=ALERT, label="spill points")
    axes.legend(fontsize="small")


def prospect(prospects: Groups, name: str | None, summaries: Mapping[str, Any], axes: Panels) -> Figure:
    name, group = _chosen(prospects, name, "prospect")
    figure, (closure, exceedance) = _panels(axes, 2)
    _closure(closure, group, name)
    scale, unit = (1e6, "million m³") if "y" in group.dims else (1e3, "thousand m³ per metre")
    volumes = np.sort(group["grv"].values) / scale
    exceedance.step([volumes[0], *volumes], np.linspace(100, 0, len(volumes) + 1), where="post", color=AFTER)
    exceedance.set(xlabel=f"gross rock volume ({unit})", ylabel="chance of more (%)")
    for percent in (90, 50, 10) if name in summaries else ():
        volume = summaries[name][f"grv_p{percent}"] / scale
        exceedance.plot(volume, percent, "ko", markersize=4)
        shift, side = ((-6, -10), "right") if percent == 10 else ((6, 4), "left")
        exceedance.annotate(f"P{percent}: {volume:,.4g}", (volume, percent), shift, textcoords="offset points", ha=side)
    return figure
