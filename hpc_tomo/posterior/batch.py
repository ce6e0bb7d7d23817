"""Samples that are traced together: see rays/shooting/bundle.py for smooth isotropic models, and rays/lanes."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.state import State
from hpc_tomo.model.bundled import layered_bundle
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.pencils import Pencils
from hpc_tomo.rays.lanes.bundles import AnyBundle
from hpc_tomo.rays.media.medium import Isotropic
from hpc_tomo.rays.shooting.bundle import MODELS, Bundle

SAMPLES = MODELS // 2  # each is two models: itself, and its resolved part
LEAST_SAMPLES = 2  # fewer are quicker traced alone
VP = Parameter(0, "vp")


class Batch:
    """Up to SAMPLES samples about the state's model, given as this rank's changes of w, one to a column."""

    def __init__(self, state: State, total: Floats, resolved: Floats) -> None:
        self._state, self._total, self._resolved = state, total, resolved
        self._traced: dict[Hashable, Floats] = {}

    @cached_property
    def _bundle(self) -> AnyBundle:
        """The first lane may lead the others, so it is a whole sample: a resolved part would depend on the cut."""
        model, prior, count = self._state.model, self._state.prior, self._total.shape[1]
        steps = np.zeros((len(self._total), MODELS))
        steps[:, 0 : 2 * count : 2], steps[:, 1 : 2 * count : 2] = self._total, self._resolved
        pencils, layout, changes = prior.pencils, model.layout, prior.change(model, steps)

        def versions(parameter: Parameter) -> Floats:
            final = pencils.across(model.coefficients(parameter, pencils.planes))
            return np.asarray(final[..., None] + pencils.part(changes, parameter))

        if model.interface_names or not isinstance(model.medium, Isotropic) or VP not in layout.free:
            return layered_bundle(model, prior.ranks, versions)
        of_vp = Pencils(replace(layout, free=(VP,)), prior.ranks)
        whole = of_vp.assemble(versions(VP).astype(np.float32).reshape(-1, MODELS))
        return Bundle(model.grid.mesh, whole.reshape(*model.grid.shape, MODELS))

    def ahead(
        self, place: int, key: Hashable, trace: Callable[[AnyBundle], Floats]
    ) -> tuple[Floats | None, Floats | None]:
        """What `trace` gives for the sample at this place and for its resolved part, or None if samples are few.

        It is called once for each key, and gives a model to each entry of its last axis. Collective.
        """
        if self._total.shape[1] < LEAST_SAMPLES:
            return None, None
        if key not in self._traced:
            self._traced[key] = trace(self._bundle)
        return self._traced[key][..., 2 * place], self._traced[key][..., 2 * place + 1]
