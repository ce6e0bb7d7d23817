"""Writing a table of picks and its page, so that a failure leaves what was there."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers.trace_set import TraceSet
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.folder import replacing
from hpc_tomo.results.ownership import Claim


def qc_page_path(output: Path) -> Path:
    """The path of the quality-control page that goes beside a file of picks."""
    return output.with_name(f"{output.stem}-qc.html")


def written_aside(output: Path, traces: TraceSet, ranks: Ranks) -> AbstractContextManager[Path]:
    """Where the root writes the table, and its page beside it, until the block succeeds. Collective."""
    if output.is_dir() or qc_page_path(output).is_dir() or traces.holds(output):
        raise InputError(f"{output}: is a folder, or the traces themselves. Give --output the name of a CSV file")
    return replacing(output, ranks, Claim("pick", [qc_page_path(output).name], traces.paths))


def _format(name: str) -> str:
    return "%.3g" if name.startswith("sigma") else "%.5e" if name.startswith("p") else "%.3f"


def append_rows(path: Path, columns: Mapping[str, Floats], formats: Mapping[str, str]) -> None:
    """Add rows to a CSV file, after the headings if it is new. `formats` are for columns that need their own."""
    with path.open("a", encoding="utf-8", newline="") as file:
        if not file.tell():
            file.write(",".join(columns) + "\n")
        chosen = [formats.get(name) or _format(name) for name in columns]
        np.savetxt(file, np.column_stack(list(columns.values())), chosen, ",")
