"""The scenarios beside the job itself, in fit and in depths."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.digits import significant
from hpc_tomo.model.outputs import OUTPUTS
from hpc_tomo.report.figures import (
    CHANGES,
    MAP,
    Cut,
    colour_limits,
    cuts_of,
    draw_plane,
    label_axes,
    labelled,
    panel_each,
    panels,
)
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Listing, Part, Plot, Run, Section
from hpc_tomo.report.sections.constraints import constraint_listing
from hpc_tomo.report.sections.prospects import volume_units

ORDER = 62


def _fit(reference: dict[str, Any], scenarios: dict[str, Any]) -> Listing:
    fits = [reference, *scenarios.values()]
    rows = []
    for name in reference["rms_by_data"]:
        if np.isfinite(reference["rms_by_data"][name]):  # markers that only tie horizons have none
            rows.append([f"rms of {name} (sigmas)", *(f"{each['rms_by_data'][name]:.3f}" for each in fits)])
    rows.append(["picks traced", *(f"{each['picks_used']:,}" for each in fits)])
    for label, keys in (("the picks'", ["data"]), ("the prior's", ["prior"]), ("the whole", ["data", "prior"])):
        costs = [sum(each[f"{key}_cost"] for key in keys) for each in fits]
        rows.append([f"rise of {label} cost", "", *(f"{cost - costs[0]:+z,.1f}" for cost in costs[1:])])
    return Listing(["", "the job", *scenarios], rows)


def _depths(run: Run, scenarios: dict[str, Any]) -> Listing:
    rows = []
    for path in next(iter(scenarios.values()))["depth_change"]:
        kind, name = path.split("/", 1)
        stds = run.file[path]["z_std"] if "z_std" in run.file[path] else np.full(1, np.nan)
        stds = stds[:: len(stds) // 2000 + 1]
        changes = [each["depth_change"][path] for each in scenarios.values()]
        rows.append(
            [
                f"the picks in '{name}'" if kind == "data" else name,
                f"{np.nanmedian(stds):.1f}" if np.isfinite(stds).any() else "",
                *(f"{each['mean']:+z.1f} / {each['rms']:.1f} / {each['largest']:+z.1f}" for each in changes),
            ]
        )
    header = ["depth of", "the job's median std (m)", *(f"{name}: mean / rms / largest (m)" for name in scenarios)]
    return Listing(header, rows)


def _side_by_side(axes_of: Mapping[str, Any], changes: Mapping[str, Floats], cut: Cut, label: str) -> Panels:
    """Each scenario's change in the same colours, on the axes of its group."""
    figure = panel_each(len(changes), 2.8)
    limits = colour_limits(np.concatenate([values.ravel() for values in changes.values()]), CHANGES)
    for axes, (name, values) in zip(figure.panels, changes.items(), strict=True):
        image = draw_plane(axes, axes_of[name], cut, values, CHANGES, limits)
        axes.set_title(cut.titled(name))
    figure.colour_bar(image, axes, label)
    return figure


def _field_changes(model: Any, field: str, models: Mapping[str, Any]) -> Panels:
    cut = cuts_of(model)[0]
    changes = {name: group[field][cut.index] - model[field][cut.index] for name, group in models.items()}
    return _side_by_side(models, changes, cut, labelled(f"{field} change", model[field]))


def _depth_changes(surfaces: Mapping[str, Any]) -> Panels:
    changes = {name: surface["z_change"][:] for name, surface in surfaces.items()}
    return _side_by_side(surfaces, changes, MAP, "change of depth (m)")


def _profiles(surface: Any, groups: Mapping[str, Any]) -> Panels:
    figure, ((depths, changes),) = panels(1, 2, 2.8)
    untied = "z_untied" if "z_untied" in surface else "z"  # as the scenarios' surfaces are
    depths.plot(surface["x"][:], surface[untied][:], "k", label="the job")
    if f"{untied}_std" in surface:
        std = surface[f"{untied}_std"][:]
        changes.fill_between(surface["x"][:], -std, std, color="k", alpha=0.15, linewidth=0)
    for group in groups.values():
        depths.plot(group["x"][:], group["z"][:])
        changes.plot(group["x"][:], group["z_change"][:])
    depths.legend(depths.get_lines(), ["the job", *groups])
    for axes in (depths, changes):
        label_axes(axes, "x", "z")
    changes.set(ylabel="change of depth (m)")
    return figure


def _plots(run: Run, scenarios: dict[str, Any]) -> Iterator[Plot]:
    model, groups = run.file["model"], {name: run.file["scenarios"][name] for name in scenarios}
    models = {name: group["model"] for name, group in groups.items()}
    for field in OUTPUTS:
        if f"{field}_start" in model:
            yield Plot(f"{field} in each scenario, less the job's.", _field_changes, model, field, models)
    for path in next(iter(scenarios.values()))["depth_change"]:
        kind, surface = path.split("/", 1)
        if kind == "data":
            continue
        surfaces = {name: group[path] for name, group in groups.items()}
        if "y" in run.file[path]:
            yield Plot(f"The depth of '{surface}' in each scenario, less the job's.", _depth_changes, surfaces)
        else:
            caption = f"'{surface}' in each scenario, not tied to wells. Grey is the job's ±1 std, if it has one."
            yield Plot(caption, _profiles, run.file[path], surfaces)


def _bars(run: Run, scenarios: dict[str, Any]) -> Listing:
    """The job's, beside those of the scenarios that have samples."""
    sampled = {name: each for name, each in scenarios.items() if each.get("samples")}
    trees, rows = [run.file, *(run.file[f"scenarios/{name}/bars"] for name in sampled)], []
    surfaces = [path for path in next(iter(scenarios.values()))["depth_change"] if not path.startswith("data/")]
    for path, name in [*(("model", field) for field in OUTPUTS), *((path, "z") for path in surfaces)]:
        stds = [tree.get(f"{path}/{name}_std") for tree in trees]
        if sampled and stds[-1] is not None:
            label = labelled(f"median std of {name if path == 'model' else path.split('/', 1)[1]}", stds[-1])
            rows.append([label, *("" if each is None else significant(np.nanmedian(each[:])) for each in stds)])
    for name in dict.fromkeys(name for each in sampled.values() for name in each.get("prospects", ())):
        scale, units = volume_units(run.file["prospects"][name])
        for case in ("p90", "p50", "p10"):
            found = [
                each.get("prospects", {}).get(name, {}).get(f"grv_{case}") for each in (run.summary, *sampled.values())
            ]
            volumes = ["" if each is None else significant(each / scale) for each in found]
            rows.append([f"{name}: {case.upper()} ({units})", *volumes])
    return Listing(["", "the job", *sampled], rows)


def build(run: Run) -> Iterator[Section]:
    if not (scenarios := run.summary.get("scenarios")):
        return
    section = Section("Scenarios", [_fit(run.summary["scenario_reference"], scenarios)], Part.ANSWER)
    section.items.append(
        "Each scenario is the job with more constraints. The cost is half a χ², so a rise of n²/2 is like a departure "
        "of n standard deviations in one quantity. A scenario whose whole cost rises by less than about 2 is "
        "plausible; one that rises by tens is ruled out by the picks or by the prior, as the rows above them show."
    )
    if (depths := _depths(run, scenarios)).rows:
        section.items.extend(["Depths in each scenario, less the job's:", depths])
    if (bars := _bars(run, scenarios)).rows:
        section.items.extend(["Error bars in the scenarios that have their own samples:", bars])
    section.items.extend(_plots(run, scenarios))
    yield section
    section = Section("The scenarios' constraints")
    for name, scenario in scenarios.items():
        section.items.append(f"The constraints of {name}, which starts from the job's final model:")
        section.items.append(constraint_listing(scenario["constraints"]))
    yield section
