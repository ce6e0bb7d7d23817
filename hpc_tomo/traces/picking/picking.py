"""From gathers to a table of slope picks and a page that shows them."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hpc_tomo.base.arrays import Array, Integers, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.pick_columns import MULTIPLE_SHARE
from hpc_tomo.files.gathers.survey import Survey
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.traces.picking.coherence import PICKED
from hpc_tomo.traces.picking.flattened import require_move_out
from hpc_tomo.traces.picking.multiples import shares_near
from hpc_tomo.traces.picking.output import append_rows, qc_page_path, written_aside
from hpc_tomo.traces.picking.page import PicksToDraw, about_multiples, picks_page
from hpc_tomo.traces.picking.picker import OUTCOMES, SPARSE, Picker, PickerSettings
from hpc_tomo.traces.preprocessing.conditioning import Conditioning
from hpc_tomo.traces.preprocessing.geometry import SurveyGeometry

BLOCK = (32, 1024)  # patches in a block: small enough to share out, large enough that few traces are filtered twice
BLOCKS = 64  # wanted, between those sizes
WRITTEN = 100_000  # picks at a time


def _rounds(picker: Picker, centres: Integers, tally: Counter[int], ranks: Ranks, shown: Progress) -> Iterator[Array]:
    """Each rank picks a block at a time, and the root gets them in order. Blocks do not depend on the ranks."""
    size = int(np.clip(len(centres) // BLOCKS, *BLOCK))
    starts = range(0, len(centres), size * ranks.size)
    for start in shown.count(starts, len(starts), "blocks of gathers"):
        with ranks.agree():
            records = picker.pick(centres[start + size * ranks.rank :][:size], tally)
        gathered = ranks.gather(records)
        yield gathered if ranks.is_root else records[:0]


def _require_picks(picker: Picker, tally: Counter[int]) -> None:
    if not tally[PICKED]:
        fates = ", ".join(f"{tally[status]:,} {fate}" for status, fate in OUTCOMES.items() if tally[status])
        raise InputError(
            f"{picker.data.file.path}: no event was picked, with {picker.conditioner.settings.describe()}. Candidates: "
            f"{fates or 'none'}; {tally[SPARSE]:,} patches had too few live traces. Try another --band or --mute, or "
            "a lower --semblance. For slow ground, raise --max-slope and give --mute a slower speed"
        )


def _pick_swath(
    picker: Picker, centres: Integers, aside: Path, own: Counter[int], ranks: Ranks, progress: Progress
) -> tuple[Array, Mask]:
    """Add a swath's picks to the table. The root gets their records, and which are primaries. Collective."""
    records = np.concatenate([np.empty(0, picker.record), *_rounds(picker, centres, own, ranks, progress)])
    with ranks.agree():
        require_move_out(picker, records)
        kinds = picker.recognise(records)
        own[PICKED] -= len(kinds)
        own.update(kinds.tolist())
        primaries = records[kinds == PICKED]
        shares = shares_near(records["t"], kinds == PICKED, picker.conditioner.settings.period)
        for run in (slice(start, start + WRITTEN) for start in range(0, len(primaries), WRITTEN)):
            append_rows(aside, picker.columns(primaries[run]) | {MULTIPLE_SHARE: shares[run]}, {"t": "%.5f"})
    return records, kinds == PICKED


def pick(survey: Survey, output: Path, conditioning: Conditioning, settings: PickerSettings, progress: Progress) -> int:
    """Write the picks to `output`, and their page beside it. Gives their number. Collective.

    A large survey is picked a swath at a time, with the settings that suit its middle one.
    """
    ranks, own, patches, shown = survey.ranks, Counter[int](), 0, None
    with threadpool_limits(1), written_aside(output, survey.file, ranks) as aside, progress.stage("picking"):
        geometry = SurveyGeometry.of(survey.sample, settings.layout)
        picker = Picker(survey.swath(survey.middle())[0], conditioning, settings, geometry)
        progress.say(f"{survey.total:,} live traces of {geometry.describe()}; {conditioning.describe()}")
        for warning in picker.warnings:
            progress.say(f"warning: {warning}")
        for box in survey.boxes():
            data, inside = survey.swath(box, picker.patches.aperture + 2 * picker.spacing)
            picker = picker.on(data)
            centres = picker.patches.centres(picker.spacing)
            centres, aperture = centres[inside[centres]], picker.patches.aperture
            progress.say(f"{len(centres):,} patches, {picker.spacing:.0f} m apart, aperture {aperture:.0f} m")
            records, primary = _pick_swath(picker, centres, aside, own, ranks, progress)
            patches += len(centres)
            if primary.any() and (shown is None or np.array_equal(box, survey.middle())):
                shown = PicksToDraw(picker, centres, records, primary)
        tally = Counter[int]()
        for each in ranks.everyone(own):
            tally.update(each)
        _require_picks(picker, tally)
        for sentence in about_multiples(tally):
            progress.say(sentence)
        with ranks.agree():
            if shown:
                shown.patches, shown.live = patches, survey.total
                qc_page_path(aside).write_text(picks_page(shown, tally), encoding="utf-8")
    return tally[PICKED]
