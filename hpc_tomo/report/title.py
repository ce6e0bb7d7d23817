"""What a report is called."""

from pathlib import Path

import numpy as np

from hpc_tomo.base.digits import significant
from hpc_tomo.report.parts import Run

METHODS = {"slopes": "slope", "moveout": "move-out", "reflection": "reflection", "direct": "first-arrival"}


def job_name(path: Path) -> str:
    """The job's file names the work, unless it is called as `init` calls every one: then its folder does."""
    name = path.stem if path.stem.lower() != "job" else path.resolve().parent.name
    return name.encode(errors="replace").decode()  # a path need not be valid text


def title_of(run: Run, name: str) -> str:
    """Such as "north_dome: 3D slope tomography"."""
    kinds = {each["kind"] for each in run.summary["data"].values()}
    methods = [word for kind, word in METHODS.items() if kind in kinds]
    listed = " and ".join(filter(None, [", ".join(methods[:-1]), *methods[-1:]]))
    what = " ".join(filter(None, ["3D" if "y" in run.file["model"] else "2D", listed, "tomography"]))
    return f"{name}: {what}" if name else what


def subtitle_of(run: Run) -> str:
    """The size of the model and of the run."""
    model, summary = run.file["model"], run.summary
    lengths = [float(np.ptp(model[axis][:])) for axis in "xy" if axis in model]
    scale, unit = (1000, "km") if lengths[0] >= 2000 else (1, "m")
    size = " by ".join(significant(length / scale) for length in lengths)
    facts = [f"{size} {unit}, to a depth of {significant(model['z'][-1] / scale)} {unit}"]
    facts += [f"{summary['picks']:,} picks", f"{summary['samples'] or 'no'} sample{'s' * (summary['samples'] != 1)}"]
    return " · ".join(facts)
