"""Files of traces: their headers as stored, and the survey that `pick` would make of them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.extent import span
from hpc_tomo.files.gathers.headers import Reading
from hpc_tomo.files.gathers.prestack import scattered
from hpc_tomo.files.gathers.survey import read_survey
from hpc_tomo.files.gathers.trace_set import TraceSet, open_trace_set
from hpc_tomo.inspection.finding import Finding, views_of
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.report.parts import Listing
from hpc_tomo.traces.preprocessing.geometry import SurveyGeometry

TRIED = 2000  # traces whose headers are listed
READ = 100  # and whose samples are looked at


def _fields(file: TraceSet) -> Listing:
    """The fields that are not always zero: those that vary first."""
    found: dict[str, list[Floats]] = {}
    for part, _, numbers in file.by_part(np.union1d(scattered(file.count, TRIED), [0, file.count - 1])):
        for name, values in part.fields(numbers).items():
            found.setdefault(name, []).append(values)
    distinct = {name: np.unique(np.concatenate(parts)) for name, parts in found.items()}
    rows = [
        [name, f"{values[0]:.10g}" + f" to {values[-1]:.10g}" * (len(values) > 1), f"{len(values):,}"]
        for name, values in sorted(distinct.items(), key=lambda each: len(each[1]) == 1)
        if values.any()
    ]
    among = f" in {TRIED:,} traces" if file.count > TRIED else ""
    return Listing(["header field", "as stored", f"distinct values{among}"], rows)


def inspect_gathers(paths: Sequence[Path], reading: Reading, ranks: Ranks) -> Finding:
    """The files as one survey. Its headers are listed even if its geometry is refused. Collective."""
    file = open_trace_set(paths, reading.overrules, ranks)
    with ranks.agree():
        listing, values = _fields(file), file.read(scattered(file.count, READ))
    title, amplitudes = f"{file.path}: {file.describe()}", f"samples from {values.min():.4g} to {values.max():.4g}"
    try:
        survey = read_survey(paths, ranks, reading)
    except InputError as error:
        return Finding(title, [amplitudes], listing, warnings=file.notes, refusal=str(error))
    some, (earliest, latest) = survey.sample, survey.own.delay_range
    shots = f"{'at least ' * (len(some) < survey.total)}{len(np.unique(some.sources, axis=0)):,}"
    sentences = [
        f"{survey.total:,} live traces; shots: {shots}; {SurveyGeometry.of(some).describe()}",
        survey.extent,
        f"the first sample is at {span(1e3 * earliest, 1e3 * latest)} ms; {amplitudes}",
    ]
    views = views_of({"receivers": some.receivers, "sources": some.sources})
    return Finding(title, sentences, listing, views, survey.warnings)
