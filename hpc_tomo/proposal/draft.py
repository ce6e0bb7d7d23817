"""A first job from a table of picks: the work of the command `init`, and of the function."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.tables.extent import describe_stations
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.proposal.additions import Additions
from hpc_tomo.proposal.choices import Proposal, Wishes, propose
from hpc_tomo.proposal.first_job import floor_file, job_text, require_unused, write_job
from hpc_tomo.proposal.picks import Picks, read_picks
from hpc_tomo.proposal.reflections import Reflections


def require_writable(job: Path, picks: Path, replace: bool) -> None:
    """Raise InputError now if the job could not be written at the end."""
    if job.resolve() == picks.resolve():
        raise InputError(f"{job}: is the table of picks. Name the job with --output")
    if not replace:
        require_unused(job)


@dataclass(frozen=True)
class Draft:
    """A first job before it is written: the choices, and the files that it will name."""

    proposal: Proposal
    picks: Picks
    additions: Additions
    description: str  # lines on the picks, and on what was found and assumed

    @classmethod
    def of(
        cls,
        path: Path,
        keys: Mapping[str, Any],
        wishes: Wishes,
        additions: Additions,
        ranks: Ranks,
        given_by: str = "--set",
    ) -> Self:
        """Read the picks with these keys of a [[data]] table, and choose all that a job needs. Collective."""
        with ranks.agree():
            additions.require_files()
        picks = read_picks(path, keys, ranks, given_by)
        proposal = propose(picks.kind, picks.table, ranks, wishes)
        nodes = " × ".join(str(proposal.grid.node_shape[axis]) for axis in proposal.grid.axes)
        lines = [
            f"{proposal.rows:,} {'slope picks' if proposal.kind == 'slopes' else 'first arrivals'}: {nodes} nodes.",
            *([proposal.earth.describe()] if isinstance(proposal.earth, Reflections) else []),
            *describe_stations(picks.table, ranks),
            *picks.remarks,
        ]
        return cls(proposal, picks, additions, "\n".join(lines))

    @property
    def floor_table(self) -> str | None:
        """A sea floor that was found in the picks, as CSV."""
        earth = self.proposal.earth
        return earth.floor_table(self.proposal.grid, self.proposal.axes) if isinstance(earth, Reflections) else None

    def text(self, job: Path, floor: Path | None) -> str:
        """The commented TOML of a job at this path, whose `floor_table` is the file `floor`."""
        return job_text(self.proposal, self.picks, self.additions, job, floor)

    def write(self, job: Path, replace: bool, ranks: Ranks) -> None:
        """Write the job, and beside it a sea floor that was found. Collective."""
        with ranks.agree():
            if ranks.is_root:
                floor = None
                if table := self.floor_table:
                    write_job(floor := floor_file(table, job), table, True)
                write_job(job, self.text(job, floor), replace)
