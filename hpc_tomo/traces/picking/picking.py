"""From a SEG-Y file to a table of slope picks and a page that shows them."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers.prestack import Prestack
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.folder import replacing
from hpc_tomo.results.ownership import Claim
from hpc_tomo.traces.picking.coherence import PICKED
from hpc_tomo.traces.picking.page import PicksToDraw, about_multiples, picks_page
from hpc_tomo.traces.picking.picker import OUTCOMES, SPARSE, Picker, PickerSettings
from hpc_tomo.traces.preprocessing.conditioning import Conditioning

BLOCK = (32, 1024)  # patches in a block: small enough to share out, large enough that few traces are filtered twice
BLOCKS = 64  # wanted, between those sizes
WRITTEN = 100_000  # picks at a time
_FORMATS = {"t": "%.5f", "sigma_t": "%.3g", "sigma_p": "%.3g", "sigma_pmy": "%.3g", "semblance": "%.3f"}


def qc_page_path(output: Path) -> Path:
    """The path of the quality-control page that goes beside a file of picks."""
    return output.with_name(f"{output.stem}-qc.html")


def _format(name: str) -> str:
    return _FORMATS.get(name, "%.5e" if name.startswith("p") else "%.3f")


def _rounds(picker: Picker, centres: Integers, tally: Counter[int], ranks: Ranks, shown: Progress) -> Iterator[Array]:
    """Each rank picks a block at a time, and the root gets them in order. Blocks do not depend on the ranks."""
    size = int(np.clip(len(centres) // BLOCKS, *BLOCK))
    starts = range(0, len(centres), size * ranks.size)
    for start in shown.count(starts, len(starts), "blocks of gathers"):
        with ranks.agree():
            records = picker.pick(centres[start + size * ranks.rank :][:size], tally)
        gathered = ranks.gather(records)
        yield gathered if ranks.is_root else records[:0]


def _append(path: Path, columns: dict[str, Floats]) -> None:
    with path.open("a", encoding="utf-8", newline="") as file:
        if not file.tell():
            file.write(",".join(columns) + "\n")
        np.savetxt(file, np.column_stack(list(columns.values())), [_format(name) for name in columns], ",")


def _require_picks(picker: Picker, tally: Counter[int]) -> None:
    if not tally[PICKED]:
        fates = ", ".join(f"{tally[status]:,} {fate}" for status, fate in OUTCOMES.items() if tally[status])
        raise InputError(
            f"{picker.data.file.path}: no event was picked, with {picker.conditioner.settings.describe()}. Candidates: "
            f"{fates or 'none'}; {tally[SPARSE]:,} patches had too few live traces. Try another --band or --mute, or "
            "a lower --semblance"
        )


def pick(
    data: Prestack, output: Path, conditioning: Conditioning, settings: PickerSettings, ranks: Ranks, progress: Progress
) -> int:
    """Write the picks to `output`, and their page beside it. Gives their number. Collective."""
    if output.is_dir() or qc_page_path(output).is_dir() or data.file.holds(output):
        raise InputError(f"{output}: is a folder, or the traces themselves. Give --output the name of a CSV file")
    claim = Claim("pick", [qc_page_path(output).name], data.file.paths)
    with threadpool_limits(1), replacing(output, ranks, claim) as aside, progress.stage("picking"):
        picker = Picker(data, conditioning, settings)
        centres, own = picker.patches.centres(picker.spacing), Counter[int]()
        progress.say(f"{len(data):,} live traces of {picker.geometry.describe()}; {conditioning.describe()}")
        progress.say(
            f"{len(centres):,} patches, {picker.spacing:.0f} m apart, aperture {picker.patches.aperture:.0f} m"
        )
        for warning in picker.warnings:
            progress.say(f"warning: {warning}")
        records = np.concatenate(list(_rounds(picker, centres, own, ranks, progress)))
        with ranks.agree():
            kinds = picker.recognise(records) if ranks.is_root else np.empty(0, int)
        own[PICKED] -= len(kinds)
        own.update(kinds.tolist())
        tally = Counter[int]()
        for each in ranks.everyone(own):
            tally.update(each)
        _require_picks(picker, tally)
        for sentence in about_multiples(tally):
            progress.say(sentence)
        with ranks.agree():
            if ranks.is_root:
                for part in np.array_split(records[kinds == PICKED], tally[PICKED] // WRITTEN + 1):
                    _append(aside, picker.columns(part))
                page = picks_page(PicksToDraw(picker, centres, records, kinds == PICKED), tally)
                qc_page_path(aside).write_text(page, encoding="utf-8")
    return tally[PICKED]
