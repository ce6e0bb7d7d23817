"""The page of one trap, for surfaces that come from files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py

from hpc_tomo.report.page import render
from hpc_tomo.report.parts import Run
from hpc_tomo.report.sections import prospects


def trap_page(results: Path, title: str, summary: dict[str, Any]) -> str:
    """The HTML page for the one prospect in a results file and its summary, headed by its gross rock volume."""
    (found,) = summary["prospects"].values()
    headline = f"Gross rock volume: {found['grv_p50'] / 1e6:,.1f} million m³" + (
        " (P50)" if found["realisations"] else ""
    )
    with h5py.File(results, "r", locking=False) as file:
        body = [replace(section, title="The trap") for section in prospects.build(Run(file, summary))]
        return render(f"The trap in {title}", headline, [], summary["warnings"], body)
