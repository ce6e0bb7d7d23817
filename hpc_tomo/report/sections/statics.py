"""The delays of shots and stations, and the shots' water velocities."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpc_tomo.base.digits import significant
from hpc_tomo.report.figures import AFTER, BEFORE, panels
from hpc_tomo.report.layout import Panels
from hpc_tomo.report.parts import Listing, Plot, Run, Section

ORDER = 17
SHOWN = {"s": ("delay", 1000.0, "ms"), "m/s": ("velocity", 1.0, "m/s")}  # the variable, its factor and its unit
MOST_DRAWN = 3000  # stations


def _figure(group: Any, units: str) -> Panels:
    name, factor, unit = SHOWN[units]
    kept = slice(None, None, 1 + len(group[name]) // MOST_DRAWN)
    x, values, std = group["x"][kept], factor * group[name][kept], factor * group[f"{name}_std"][kept]
    figure, ((axes,),) = panels(1, 1, 2.4)
    axes.vlines(x, values - std, values + std, color=BEFORE)
    axes.plot(x, values, ".", color=AFTER, markersize=4)
    axes.set(xlabel="x (m)", ylabel=f"{name} ({unit})")
    return figure


def build(run: Run) -> Iterator[Section]:
    rows, plots = [], []
    for name, found in run.summary.get("statics", {}).items():
        (_, factor, unit), group = SHOWN[found["units"]], run.file["statics"][name]
        sizes = [np.nan if found[key] is None else factor * found[key] for key in ("sigma", "rms", "std")]
        cells = [f"{significant(each, 2)} {unit}" if np.isfinite(each) else "–" for each in sizes]
        rows.append([name, f"{found['stations']:,}", *cells])
        if "x" in group:
            plots.append(Plot(f"Statics '{name}', with one standard deviation.", _figure, group, found["units"]))
    if rows:
        text = "Statics are solved with the model, so what is not known of them is in every error bar."
        header = ["statics", "unknowns", "prior sigma", "rms found", "median std"]
        yield Section("Statics", [text, Listing(header, rows), *plots])
