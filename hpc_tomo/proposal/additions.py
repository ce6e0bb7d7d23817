"""Horizons, wells and first breaks that `init` is asked to put into its job."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hpc_tomo.base.errors import InputError
from hpc_tomo.job.held import contents_of
from hpc_tomo.model.grid import Grid
from hpc_tomo.proposal.picks import toml_value


@dataclass(frozen=True)
class Additions:
    """Horizons are files of unmigrated times, by their names."""

    horizons: dict[str, Path]
    markers: Sequence[Path] = ()
    checkshots: Sequence[Path] = ()
    first_breaks: Sequence[Path] = ()

    @classmethod
    def of(
        cls,
        horizons: Sequence[str],
        markers: Sequence[Path],
        checkshots: Sequence[Path],
        first_breaks: Sequence[Path] = (),
    ) -> "Additions":
        """Each horizon is FILE, and is named after it, or NAME=FILE."""
        named: dict[str, Path] = {}
        for text in horizons:
            name, equals, file = text.partition("=")
            if not equals or Path(text).exists():
                name, file = re.sub(r"[^\w -]", "_", Path(text).stem), text
            if name in named:
                raise InputError(f"two horizons are named '{name}'; name them, as in --horizon top={file}")
            named[name] = Path(file)
        return cls(named, markers, checkshots, first_breaks)

    def require_files(self) -> None:
        for path in (*self.horizons.values(), *self.markers, *self.checkshots, *self.first_breaks):
            if not (contents_of(path) or path.is_file()):
                raise InputError(f"{path}: no such file")

    def blocks(self, grid: Grid, job: Path, statics: Sequence[str] = ()) -> list[list[str]]:
        """Tables for a job at this path, and comments on those that it lacks. First breaks get the picks' `statics`."""

        def file(path: Path) -> str:
            return f"file = {toml_value(path, job.parent)}"

        guess = "sigma_t = 0.004  # s: a guess, where the file has none"
        blocks = [["[[data]]", 'kind = "direct"', file(path), guess, *statics] for path in self.first_breaks]
        blocks += [
            ["[[data]]", 'kind = "markers"', file(path), "sigma_z = 1  # m: a guess, where the file has none"]
            for path in self.markers
        ]
        blocks += [
            ["[[data]]", 'kind = "direct"', file(path), "sigma_t = 0.001  # s: a guess, where the file has none"]
            for path in self.checkshots
        ]
        meaning = f"  # {', '.join(grid.names[:-1])}, t: unmigrated two-way times at zero offset"
        for name, path in self.horizons.items():
            blocks.append(["[[horizon]]", f"name = {toml_value(name, job.parent)}", file(path) + meaning])
        wanted = "on a horizon, and on the rock volume" if not self.horizons else "on the rock volume"
        example = [] if self.horizons else ["[[horizon]]", 'name = "top"', f'file = "top.csv"{meaning}']
        top = toml_value(next(iter(self.horizons), "top"), job.parent)
        example += ["[[prospect]]", 'name = "trap"', f"top = {top}", "thickness = 100  # m"]
        return [
            *blocks,
            [f"# To put error bars {wanted} of a trap, fill in these:", *(f"# {line}" for line in example)],
        ]
