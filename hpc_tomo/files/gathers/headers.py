"""A rank's share of a survey's trace headers, and the choice of the traces that are used."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers, Mask
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.gathers.prestack import scattered
from hpc_tomo.files.gathers.trace_set import TraceSet
from hpc_tomo.files.trace_source import HEADER, HEIGHTS, Overrules
from hpc_tomo.parallel.ranks import Ranks

SAMPLED = 20_000  # headers from all through a survey, on which every rank reaches the same verdicts
NOT_SEISMIC = (*range(2, 11), *range(18, 22))  # trace codes: dead, dummy, and auxiliary channels such as sweeps
COMPONENTS = {  # in order of preference
    11: "pressure",
    12: "vertical",
    15: "rotated vertical",
    17: "radial",
    14: "in-line",
    16: "transverse",
    13: "cross-line",
}


@dataclass(frozen=True)
class Reading:
    """How the user asks for a survey to be read. docs/gathers.md has the option for each."""

    overrules: Overrules = field(default_factory=Overrules)
    length_unit: str | None = None  # "m" or "ft"
    datum: float | None = None  # the depth of every station, in m
    positions: Sequence[Path] = ()  # SPS files or tables
    topography: Path | None = None
    shot_spacing: float | None = None  # m
    crs: str | None = None  # for latitudes and longitudes
    components: Sequence[int] = ()  # trace codes


def sampled(count: int, most: int, ranks: Ranks) -> Integers:
    """Which of this rank's `count` rows are among up to `most` from all through the ranks' rows. Collective."""
    counts = ranks.everyone(count)
    chosen = scattered(sum(counts), most) - sum(counts[: ranks.rank])
    return np.asarray(chosen[(chosen >= 0) & (chosen < count)])


@dataclass
class Headers:
    """This rank's `rows`, of type HEADER, and their traces' `numbers`. The warnings are the same on all ranks."""

    file: TraceSet
    rows: Array
    numbers: Integers
    ranks: Ranks
    warnings: list[str]

    def sample(self) -> Array:
        """Rows from all through the survey: the same on every rank, whatever their number. Collective."""
        return self.ranks.join(self.rows[sampled(len(self.rows), SAMPLED, self.ranks)])

    def count(self, mask: Mask) -> int:
        """The traces of all ranks for which something holds. Collective."""
        return self.ranks.sum(int(np.count_nonzero(mask)))

    def first_file(self, mask: Mask) -> Path:
        """The file of the first trace for which something holds. Collective."""
        return self.file.path_of(self.ranks.min(int(self.numbers[mask].min(initial=self.file.count - 1))))

    def keep(self, mask: Mask) -> None:
        if not mask.all():
            self.rows, self.numbers = self.rows[mask], self.numbers[mask]

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.file.path}: {cause}")


def _choose_components(headers: Headers, wanted: Sequence[int]) -> None:
    """Components differ in sign and phase, so only one is taken unless the user names more."""
    kinds = headers.rows["kind"]
    counts = {code: count for code in COMPONENTS if (count := headers.count(kinds == code))}
    named = ", ".join(f"{count:,} {COMPONENTS[code]} ({code})" for code, count in counts.items())
    if wanted:
        if not headers.count(np.isin(kinds, wanted)):
            raise headers.refusal(f"no trace has the code that --component names. It has {named or 'no components'}")
        headers.keep(np.isin(kinds, wanted))
        return
    plain = ~np.isin(kinds, list(COMPONENTS))
    best = next(iter(counts), 0)
    chosen = 0 if headers.count(plain) and best not in (11, 12, 15) else best
    if set(counts) - {chosen}:
        taken = f"the {COMPONENTS[chosen]} ones" if chosen else "those that have none"
        headers.warnings.append(f"The traces' codes name components: {named}. Only {taken} are used; see --component.")
        headers.keep(plain | (kinds == chosen))


def read_headers(file: TraceSet, reading: Reading, ranks: Ranks) -> Headers:
    """The headers of this rank's share of the live traces, with the user's values in place. Collective."""
    share = ranks.share(file.count)
    with ranks.agree():
        headers = Headers(file, file.geometry(share), np.arange(share.start, share.stop), ranks, list(file.notes))
    for name, value in reading.overrules.values.items():
        if name in (HEADER.names or ()) and name not in HEIGHTS:  # those are in metres, and go in after the scaling
            headers.rows[name] = value
    headers.keep(~np.isin(headers.rows["kind"], NOT_SEISMIC))
    if not ranks.sum(len(headers.rows)):
        raise headers.refusal("every trace is marked as dead or auxiliary (bytes 29-30). --header kind=1 takes all")
    _choose_components(headers, reading.components)
    return headers


def delays_in(headers: Headers, reading: Reading) -> Floats:
    """Seconds from the shot to each trace's first sample. The recorder's lags serve where no delay is. Collective."""
    rows, some = headers.rows, headers.sample()
    differs = (some["lag"] != 0) & ~np.isclose(some["lag"], -some["delay"])
    if "delay" in reading.overrules.values or not differs.any():
        return np.array(rows["delay"])
    # Statics are often kept in these bytes. A lag is the same for all of a shot's traces.
    is_lag = len(np.unique(some[["shot", "lag"]])) == len(np.unique(some["shot"])) and not some["delay"].any()
    stated = f"The lag times (bytes 105-108) put the shot {1e3 * np.median(some['lag'][differs]):g} ms into the record"
    verdict = "and times count from there" if is_lag else "but they vary within shots or there is a delay too: ignored"
    headers.warnings.append(f"{stated}, {verdict}. --header delay=SECONDS sets the time of the first sample.")
    return np.array(0.0 - rows["lag"] if is_lag else rows["delay"])
