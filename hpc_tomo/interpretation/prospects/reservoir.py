"""A prospect's top and base, both on the top's map."""

from collections.abc import Mapping

from hpc_tomo.base.arrays import Floats
from hpc_tomo.interpretation.maps.ensemble import Realisations
from hpc_tomo.job.structure import ProspectSpec


class Reservoir:
    """Without a base of its own, the base is the top lowered by the thickness."""

    def __init__(self, spec: ProspectSpec, surfaces: Mapping[str, Realisations]) -> None:
        self._top, self._base = surfaces[spec.top], surfaces[spec.base or spec.top]
        self._thickness = spec.thickness or 0.0
        self.map = self._top.map
        self._resample = self._base.on(self.map)

    def _on_map(self, base: Floats) -> Floats:
        return self._resample.interpolate(base) + self._thickness

    def central(self) -> tuple[Floats, Floats]:
        """The top and the base in the central case."""
        return self._top.depth, self._on_map(self._base.depth)

    def realisation(self, index: int) -> tuple[Floats, Floats]:
        """The top and the base in one of this rank's realisations."""
        return self._top.depth + self._top.total[index], self._on_map(self._base.depth + self._base.total[index])
