"""The scenarios beside the job itself, in fit and in depths."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_tomo.model.outputs import OUTPUTS
from hpc_tomo.report.figures import CHANGES, Cut, colour_limits, cuts_of, draw_plane, label_axes, labelled, panels
from hpc_tomo.report.parts import Listing, Picture, Run, Section
from hpc_tomo.report.sections.constraints import constraint_listing

ORDER = 66
COLUMNS = 3


def _fit(reference: dict[str, Any], scenarios: dict[str, Any]) -> Listing:
    fits = [reference, *scenarios.values()]
    rows = [[f"rms of {name} (sigmas)", *(f"{each['rms_by_data'][name]:.3f}" for each in fits)]
            for name in reference["rms_by_data"]]  # fmt: skip
    rows.append(["picks traced", *(f"{each['picks_used']:,}" for each in fits)])
    for label, keys in (("the picks'", ["data"]), ("the prior's", ["prior"]), ("the whole", ["data", "prior"])):
        costs = [sum(each[f"{key}_cost"] for key in keys) for each in fits]
        rows.append([f"rise of {label} cost", "", *(f"{cost - costs[0]:+,.1f}" for cost in costs[1:])])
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
                f"picks of {name}" if kind == "data" else name,
                f"{np.nanmedian(stds):.1f}" if np.isfinite(stds).any() else "",
                *(f"{each['mean']:+.1f} / {each['rms']:.1f} / {each['largest']:+.1f}" for each in changes),
            ]
        )
    header = ["depth of", "the job's median std (m)", *(f"{name}: mean / rms / largest (m)" for name in scenarios)]
    return Listing(header, rows)


def _side_by_side(planes: dict[str, tuple[Any, Any]], cut: Cut, label: str, caption: str) -> Picture:
    """Each scenario's (group, values), in the same colours."""
    columns = min(len(planes), COLUMNS)
    figure, grid = panels(-(-len(planes) // columns), columns, 2.8)
    limits = colour_limits(np.concatenate([values.ravel() for _, values in planes.values()]), CHANGES)
    for axes, (name, (group, values)) in zip(grid.flat, planes.items(), strict=False):
        image = draw_plane(axes, group, cut, values, CHANGES, limits)
        axes.set_title(", ".join(filter(None, [name, cut.title])))
    figure.colorbar(image, ax=grid, label=label)
    for axes in grid.flat[len(planes) :]:
        axes.remove()
    return Picture.of(figure, caption)


def _profiles(run: Run, path: str, groups: dict[str, Any]) -> Picture:
    figure, ((depths, changes),) = panels(1, 2, 2.8)
    surface = run.file[path]
    depths.plot(surface["x"][:], surface["z"][:], "k", label="the job")
    if "z_std" in surface:
        std = surface["z_std"][:]
        changes.fill_between(surface["x"][:], -std, std, color="k", alpha=0.15, linewidth=0)
    for group in groups.values():
        depths.plot(group["x"][:], group["z"][:])
        changes.plot(group["x"][:], group["z_change"][:])
    depths.legend(depths.get_lines(), ["the job", *groups])
    for axes in (depths, changes):
        label_axes(axes, "x", "z")
    changes.set(ylabel="change of depth (m)")
    return Picture.of(figure, f"{path.split('/', 1)[1]} in each scenario. Grey is the job's ±1 std, if it has one.")


def _pictures(run: Run, scenarios: dict[str, Any]) -> Iterator[Picture]:
    model, groups = run.file["model"], {name: run.file["scenarios"][name] for name in scenarios}
    cut = cuts_of(model)[0]
    for field in OUTPUTS:
        if f"{field}_start" in model:
            planes = {
                name: (model, group["model"][field][cut.index] - model[field][cut.index])
                for name, group in groups.items()
            }
            yield _side_by_side(planes, cut, labelled(f"{field} change", model[field]), f"{field}, less the job's.")
    for path in next(iter(scenarios.values()))["depth_change"]:
        surfaces = {name: group[path] for name, group in groups.items()}
        if path.startswith("data/"):
            continue
        if "y" in run.file[path]:
            planes = {name: (surface, surface["z_change"][:]) for name, surface in surfaces.items()}
            caption = f"Depth of {path.split('/', 1)[1]}, less the job's."
            yield _side_by_side(planes, Cut("x", "y", ()), "change of depth (m)", caption)
        else:
            yield _profiles(run, path, surfaces)


def build(run: Run) -> Iterator[Section]:
    if not (scenarios := run.summary.get("scenarios")):
        return
    section = Section("Scenarios", [_fit(run.summary["scenario_reference"], scenarios)])
    section.items.append(
        "Each scenario is the job with more constraints. The cost is half a χ², so a rise of n²/2 is like a departure "
        "of n standard deviations in one quantity. A scenario whose whole cost rises by less than about 2 is "
        "plausible; one that rises by tens is ruled out by the picks or by the prior, as the rows above them show."
    )
    if (depths := _depths(run, scenarios)).rows:
        section.items.extend(["Depths in each scenario, less the job's:", depths])
    section.items.extend(_pictures(run, scenarios))
    for name, scenario in scenarios.items():
        section.items.append(f"The constraints of {name}, which starts from the job's final model:")
        section.items.append(constraint_listing(scenario["constraints"]))
    yield section
