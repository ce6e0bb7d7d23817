"""Exporting by name: what the results store, or rays that are traced anew from them."""

import tempfile
from pathlib import Path

from hpc_tomo.base.errors import InputError
from hpc_tomo.exports.writing import export
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.tree import write_results


def export_any(results: Path, name: str, output: Path, shots: str | None = None) -> str | None:
    """Write it in the format of the output's suffix. For rays and coverage, give a phrase that says of which picks."""
    if not name.strip("/").startswith(("rays/", "coverage/")):
        if shots is not None:
            raise InputError("--shots is for rays/FILE and coverage/FILE, where FILE names a table of picks")
        export(results, name, output)
        return None
    from hpc_tomo.workflow.stored_rays import traced_anew  # only these need the kernels

    made, picks = traced_anew(results, name, shots)
    with tempfile.TemporaryDirectory() as folder:
        write_results(Path(folder, "traced.h5"), made, Ranks())
        export(results, name, output, Path(folder, "traced.h5"))
    return picks
