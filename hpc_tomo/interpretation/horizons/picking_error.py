"""The interpreter's error on a horizon: a random field with the spectrum of the model's prior."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.interpretation.horizons.horizon_bars import HorizonBars
from hpc_tomo.interpretation.maps.ensemble import Ensemble
from hpc_tomo.interpretation.maps.grid import MapGrid
from hpc_tomo.model import splines
from hpc_tomo.model.prior.matern import matern_modes
from hpc_tomo.parallel.noise import gaussian


def unit_fields(grid: MapGrid, correlation: float, seed: int, name: str, numbers: range) -> Iterator[Floats]:
    """For each realisation, a map of variance 1 that depends on the seed, the name and its number alone."""
    if not numbers:
        return
    shape = [count + 2 if count > 1 else 1 for count in grid.shape]
    modes = matern_modes([*shape, 1], [correlation / grid.spacing[0], correlation / grid.spacing[1], np.inf])
    amplitudes = modes.amplitudes(slice(0, modes.shape[1]))
    for number in numbers:
        draws = gaussian(seed, f"interpretation of {name}", np.arange(amplitudes.size), range(number, number + 1))
        coefficients = modes.bases[0] @ (amplitudes * draws.reshape(amplitudes.shape)) @ modes.bases[1].T
        yield splines.at_nodes(coefficients[..., None])[..., 0]


@dataclass(frozen=True)
class PickingError:
    """To first order an error in time moves a reflector along its normal ray, and the change of its slopes only slides
    the ray's end along the reflector. So the error can be added after migration."""

    name: str
    sigma: Floats  # the map of its standard deviation in depth
    correlation: float
    seed: int

    @classmethod
    def of(cls, horizon: HorizonBars, seed: int) -> "PickingError":
        """The interpreter's error that a horizon's keys state, as a depth on its map. Collective."""
        spec = horizon.horizon.spec
        return cls(spec.name, horizon.error_sigma, spec.correlation or np.inf, seed)

    def add_to(self, ensemble: Ensemble) -> None:
        surface = ensemble.surfaces[self.name]
        fields = unit_fields(surface.map, self.correlation, self.seed, self.name, ensemble.own)
        for departure, field in zip(surface.total, fields, strict=True):
            departure += self.sigma * field
