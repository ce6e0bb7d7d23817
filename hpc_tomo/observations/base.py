"""What the inversion asks of any kind of data."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Floats, Integers, Mask
from hpc_tomo.base.packing import stem_of
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.model.earth import EarthModel
from hpc_tomo.model.unknowns import Block
from hpc_tomo.observations.corrections import Correction, errors_of
from hpc_tomo.observations.sharing import Sharing
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.rays.rows import Rows
from hpc_tomo.rays.status import FITTED
from hpc_tomo.results.tree import Variable


@dataclass(frozen=True)
class Prediction:
    """How this rank's picks fare in a model. `status` is FITTED or a reason for failing, never OUTLIER."""

    status: Integers
    residual: Floats  # (pick, component): independent, in the job's sigmas; NaN where not traced
    rays: Any  # whatever the kind needs to differentiate this prediction, or to start the next from it

    @property
    def traced(self) -> Mask:
        return np.asarray(self.status == FITTED)

    @property
    def size(self) -> Floats:
        """Each pick's rms over its components."""
        return np.asarray(np.sqrt(np.mean(self.residual**2, axis=1)))


class Observations(ABC):
    """This rank's share of one file of picks. No method but `caveats` is collective."""

    kind: str
    components = 1
    robust = True  # whether the noise scale is estimated, and outliers are weighted down
    trusted = False  # whether it is a small set beside a large one, which must not be allowed to outvote it
    sharing: Sharing | None = None  # of noise between neighbouring picks, if the job allows for it
    corrections: tuple[Correction, ...] = ()  # how the blocks of unknowns beyond the splines bear on the picks
    unfitted: tuple[Correction, ...] = ()  # more of them, which the fit holds at zero and the bars allow for

    def __init__(self, table: Table, screen: Integers, places: Floats) -> None:
        self.table = table
        self.screen = screen  # FITTED, or why the row can never be used
        self.places = places  # (pick, 3), local: where on the survey each was recorded

    @property
    def name(self) -> str:
        return stem_of(self.table.path)

    @abstractmethod
    def predict(self, model: EarthModel, previous: Prediction | None = None) -> Prediction:
        """The residuals in a model. An earlier prediction, in a nearby model, is only a first guess."""

    @abstractmethod
    def linearise(self, model: EarthModel, prediction: Prediction) -> Rows:
        """∂residual/∂(spline coefficients); empty rows for the picks that were not traced."""

    def sensitivity(self, prediction: Prediction) -> Floats:
        """∂residual/∂measurement, shaped (pick, component, measurement). Only kinds with `corrections` need it."""
        raise TypeError(f"{self.kind} take no corrections")

    def errors(self, model: EarthModel) -> Floats:
        """What the model's blocks say that each pick errs by, (pick, measurement). `predict` takes that off."""
        return errors_of(self.corrections, model.blocks, len(self.screen))

    def linearise_blocks(self, prediction: Prediction, picks: slice) -> list[tuple[Block, Rows]]:
        """∂residual/∂(the unknowns of each block) for a run of picks. A block may come more than once."""
        if not self.corrections:
            return []
        sensitivity, traced = self.sensitivity(prediction), prediction.traced
        return [(each.block, each.rows(sensitivity, traced, picks)) for each in self.corrections]

    def describe(self, model: EarthModel, prediction: Prediction) -> dict[str, Variable]:
        """The results that this kind has for each of this rank's picks, beyond status and residual."""
        return {}

    def caveats(self, model: EarthModel, prediction: Prediction, ranks: Ranks) -> list[str]:
        """Warnings about how far the prediction can be trusted. Collective."""
        return []


def blocks_of(sets: Iterable[Observations]) -> list[Block]:
    """The blocks of unknowns that some data sets depend on, each once, in the order of their first use."""
    return list(dict.fromkeys(each.block for data in sets for each in data.corrections))


def per_pick(values: Any, units: str, long_name: str, **attributes: Any) -> Variable:
    """A variable of the results with one value for each pick, of which every rank holds its own."""
    return Variable(values, ("pick",), units, long_name, distributed=True, attributes=attributes)
