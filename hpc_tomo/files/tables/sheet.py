"""What every format of table gives, before its columns have our names and units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from hpc_tomo.base.arrays import Array, Integers
from hpc_tomo.base.units import Unit
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.files.tables.headings import Column
from hpc_tomo.parallel.ranks import Ranks

Part = tuple[list[Array], Integers]  # one rank's run of rows: the columns asked for, and the rows' lines


@dataclass(frozen=True)
class Sheet:
    """An opened table: the file's own headings, and a function that reads a rank's rows of some columns."""

    headings: Sequence[str]
    read: Callable[[Sequence[Column], Ranks], Part]  # collective
    usual: Mapping[str, Unit] = field(default_factory=dict)  # by heading: the format's units, unless the job has others
    lattice: Lattice | None = None  # if the rows are its nodes
    notes: tuple[str, ...] = ()  # sentences on what the reader assumed or left out
    stated: Mapping[str, float | str] = field(default_factory=dict)  # of a well, by its file's header, in SI units
    null: float | None = None  # the format's, besides the customary ones

    @classmethod
    def of(
        cls,
        whole: Mapping[str, Array],
        lines: Integers,
        usual: Mapping[str, Unit] | None = None,
        notes: Sequence[str] = (),
    ) -> "Sheet":
        """For a small file, which every rank has read."""
        arrays = list(whole.values())

        def read(columns: Sequence[Column], ranks: Ranks) -> Part:
            mine = ranks.share(len(lines))
            return [arrays[column.place][mine].copy() for column in columns], lines[mine].copy()

        return cls(list(whole), read, usual or {}, notes=tuple(notes))
