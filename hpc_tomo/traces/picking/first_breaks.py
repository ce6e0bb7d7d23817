"""From gathers to a table of first arrivals and a page that shows them."""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hpc_tomo.base.arrays import Array, Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers.prestack import Prestack
from hpc_tomo.files.gathers.survey import Survey
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.traces.picking.first_breaks_gathers import (
    OUTCOMES,
    PICKED,
    RECORD,
    BreakSettings,
    gathers_of,
    pick_gather,
)
from hpc_tomo.traces.picking.first_breaks_page import BreaksToDraw, breaks_page
from hpc_tomo.traces.picking.first_breaks_reciprocity import check_reciprocity
from hpc_tomo.traces.picking.output import append_rows, qc_page_path, written_aside
from hpc_tomo.traces.preprocessing.geometry import SurveyGeometry

NAMED = 3  # shots in a warning


def _records(data: Prestack, settings: BreakSettings, ranks: Ranks, progress: Progress) -> Array:
    """On the root, a record for each trace, in order. The ranks take the gathers in turn. Collective."""
    own = gathers_of(data)[ranks.rank :: ranks.size]
    with ranks.agree():
        found = [pick_gather(data, which, settings) for which in progress.count(own, len(own), "gathers")]
    records = ranks.gather(np.concatenate([np.empty(0, RECORD), *found]))
    return np.asarray(records[np.argsort(records["trace"])])


def _columns(data: Prestack, picks: Array, axes: str) -> dict[str, Floats]:
    ends = {"s": data.sources[picks["trace"]], "r": data.receivers[picks["trace"]]}
    columns = {end + axis: points[:, "xyz".index(axis)] for end, points in ends.items() for axis in axes}
    return columns | {"t": picks["t"], "sigma_t": picks["sigma_t"]}


def _warnings(shown: BreaksToDraw) -> list[str]:
    found, late = [], np.concatenate([check.shots for check in shown.checks])
    if 2 * shown.tally[PICKED] < shown.tally.total():
        found.append("Most traces gave no pick. Look at the gathers; a --band or a --mute may help.")
    if len(late):
        worst = late[np.argsort(-np.abs(late[:, 3]))[:NAMED]]
        named = "; ".join(f"{1e3 * delay:+.3g} ms at {x:.9g}, {y:.9g}" for x, y, _, delay in worst)
        found.append(
            f"By reciprocity, {len(late):,} shots are late or early as a whole ({named}). The times are left as they "
            "are: give the job statics for its sources."
        )
    return found


def pick_first_breaks(survey: Survey, output: Path, settings: BreakSettings, progress: Progress) -> int:
    """Write a `direct` table to `output`, and its page beside it. Gives the number of picks. Collective."""
    ranks, boxes = survey.ranks, survey.boxes()
    axes, shown = "xyz" if SurveyGeometry.of(survey.sample).needs_y else "xz", BreaksToDraw(len(boxes))
    with threadpool_limits(1), written_aside(output, survey.file, ranks) as aside, progress.stage("picking"):
        progress.say(f"{survey.total:,} live traces; picking {settings.describe()}")
        for box in boxes:
            data = survey.swath(box)[0]
            records = _records(data, settings, ranks, progress)
            with ranks.agree():
                if ranks.is_root:
                    shown.add(data, records, check_reciprocity(data, records, settings.period))
                    append_rows(aside, _columns(data, records[records["status"] == PICKED], axes), {"t": "%.6f"})
        tally = ranks.broadcast(shown.tally)
        fates = "; ".join(f"{tally[status]:,} {fate}" for status, fate in OUTCOMES.items() if tally[status])
        if not tally[PICKED]:
            raise InputError(f"{survey.file.path}: no first break was picked. Traces: {fates}. Try a --band or --mute")
        with ranks.agree():
            if ranks.is_root:
                progress.say(f"traces: {fates}")
                for warning in (warnings := [*settings.warnings, *_warnings(shown)]):
                    progress.say(f"warning: {warning}")
                qc_page_path(aside).write_text(breaks_page(survey, settings, shown, warnings), encoding="utf-8")
    return tally[PICKED]
