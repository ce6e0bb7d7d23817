"""A table of well tops, of which a job may have only some surfaces."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import folded
from hpc_tomo.files.tables.headings import listed
from hpc_tomo.files.tables.table import Table
from hpc_tomo.job.base import nearest, spelt
from hpc_tomo.parallel.ranks import Ranks

NEAR = 0.65  # difflib's likeness of two names: two letters of three swapped pass
TRIMMINGS = re.compile(r"\b(?:top|fm|formation|gp|group|mbr)\b|[\W_]")  # in which a surface's spellings often differ


def _near_miss(name: str, known: Sequence[str]) -> str | None:
    """The job's surface that an unknown name may have been meant for."""

    def likeness(other: str) -> float:
        bare = [TRIMMINGS.sub("", folded(each).replace("_", " ")) for each in (name, other)]
        return difflib.SequenceMatcher(None, *(bare if all(bare) else map(folded, (name, other)))).ratio()

    best = max(known, key=likeness)
    return best if likeness(best) >= NEAR else None


def _wells(table: Table) -> list[str]:
    """Each row's well, or else its place."""
    names = ["well"] if "well" in table.columns else [name for name in "xy" if name in table.columns]
    return [str([table.columns[name][row] for name in names]) for row in range(len(table))]


def known_tops(table: Table, known: Sequence[str], ranks: Ranks) -> Table:
    """The table with the job's surfaces spelt as there. Rows of other surfaces are counted. Collective.

    A name like one of the job's is warned of, unless its well has that surface as well.
    """
    if "name" not in table.columns or not known:
        return table
    written = table.texts("name")
    meant = {name: name if name in known else spelt(name, known) for name in set(written)}
    names = np.array([meant[name] for name in written], object)
    table, unknown = table.with_columns(name=names), np.array([name not in ("", *known) for name in names], bool)
    counts = dict(sorted(sum(ranks.everyone(Counter(names[unknown])), Counter()).items()))
    if not counts:
        return table
    picked = set().union(*ranks.everyone(set(zip(_wells(table), names, strict=True))))
    if not any(name in known for _, name in picked):
        name = next((name for name in counts if _near_miss(name, known)), next(iter(counts)))
        line = ranks.min(int(table.lines[names == name].min(initial=np.iinfo(np.int64).max)))
        raise InputError(
            f"{table.path} line {line}: '{name}' is neither an interface nor a horizon; the nearest is "
            f"'{nearest(name, list(known))}'. Nor is any other of its names"
        )
    near = {name: _near_miss(name, known) for name in counts}
    missed = sorted({name for well, name in picked if near.get(name) and (well, near[name]) not in picked})
    table = table.noting(
        f"{sum(counts.values()):,} rows are left out, as the job has no such surface: {listed(counts)}."
    )
    return table.warning(
        *(f"{counts[name]:,} rows of '{name}' are left out. Is that the job's '{near[name]}'?" for name in missed[:10])
    )
