"""What each horizon's depth is uncertain by."""

from collections.abc import Iterator

from hpc_tomo.base.digits import significant
from hpc_tomo.report.parts import Listing, Part, Run, Section

ORDER = 5
REMEDIES = {
    "velocity": "More picks, longer offsets or a well would narrow it most.",
    "anisotropy": "Only a well can narrow it much: more surface data cannot.",
    "statics": "First breaks, or better statics, would narrow it most.",
    "shared_error": "Cleaner gathers would narrow it most: more picks of the same reflectors would not.",
    "interpretation": "A surer interpretation, or a well, would narrow it most.",
}


def build(run: Run) -> Iterator[Section]:
    if not (horizons := run.summary.get("horizons")):
        return
    rows = [
        [name, significant(found["std"], 2), *(f"{found['causes'][cause]:.0%}" for cause in REMEDIES)]
        for name, found in horizons.items()
    ]
    widest = max(horizons, key=lambda name: horizons[name]["std"])
    largest = max(REMEDIES, key=horizons[widest]["causes"].get)
    text = (
        "Each horizon's depth variance by cause, over the whole horizon, before any tie by kriging. Velocity includes "
        f"the picks' own noise. For '{widest}', the least sure, the largest is {largest.replace('_', ' ')}. "
    )
    header = ["horizon", "rms std (m)", *(cause.replace("_", " ") for cause in REMEDIES)]
    yield Section("Causes of the depths' doubt", [text + REMEDIES[largest], Listing(header, rows)], Part.TRUST)
