"""What the engines take and give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from hpc_tomo.base.arrays import Floats

Apply = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Operator:
    """A linear map between distributed vectors; `rows` and `columns` count this rank's shares."""

    rows: int
    columns: int
    apply: Apply
    transpose: Apply


class Matrix(Protocol):
    """A distributed sparse matrix. All three methods are collective."""

    def apply(self, x: Floats) -> Floats:
        """This rank's rows of A x, given its share of x."""

    def transpose(self, y: Floats) -> Floats:
        """This rank's share of Aᵀ y, given its rows of y."""

    def close(self) -> None:
        """Free what the engine holds for the matrix, which may not be used again."""
