"""An inverted model, and the posterior around it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from hpc_tomo.api.models import Model
from hpc_tomo.inversion.gauss_newton import Fit
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.job.reading import validated
from hpc_tomo.job.uncertainty import UncertaintySpec
from hpc_tomo.posterior.macros import Macros
from hpc_tomo.posterior.sampling import Posterior
from hpc_tomo.posterior.spectrum import Spectrum, resolved_space
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow.problem import Problem


class Solution:
    """An inverted model and the posterior around it, from `invert`. Every rank must call its methods.

    Attributes
    ----------
    model : Model
        The final model.
    rms : float
        Its rms residual, in the job's sigmas. Near 1, the picks are fitted to their noise.
    converged : bool
        Whether the inversion ended because it had converged.

    Examples
    --------
    >>> import hpc_tomo
    >>> solution = hpc_tomo.invert("job.toml", quiet=True)
    >>> vp = solution.model.fields()["vp"]
    """

    def __init__(self, problem: Problem, fit: Fit) -> None:
        self._job, self._state = problem.job, problem.constraints.for_posterior(fit)[0]
        self._spectra: dict[tuple[int, float], Spectrum] = {}
        self.model, self.rms, self.converged = Model(fit.final.model), fit.history[-1].rms, fit.converged

    @cached_property
    def _hessian(self) -> Hessian:
        return self._state.linearise()[0]

    def samples(self, count: int, **uncertainty: Any) -> Iterator[Model]:
        """Draw models from the posterior. With the job's settings, they are those that `run` would draw.

        Parameters
        ----------
        count : int
            How many.
        **uncertainty
            Keys of ``[uncertainty]``, such as ``sampler="cholesky"``. If any is given, the job's are not used.

        Returns
        -------
        iterator of Model
            One at a time, so that they need not all be held.

        Examples
        --------
        >>> import hpc_tomo
        >>> import numpy as np
        >>> solution = hpc_tomo.invert("job.toml", quiet=True)
        >>> vp_std = np.std([model.fields()["vp"] for model in solution.samples(20)], axis=0, ddof=1)
        """
        keys = uncertainty or self._job.uncertainty.model_dump(exclude_unset=True, exclude={"retrace"})
        spec = validated(UncertaintySpec, keys | {"samples": count}, self._job.path)
        if (cut := (spec.rank, spec.cutoff)) not in self._spectra:
            self._spectra[cut] = resolved_space(self._hessian, spec.rank, cutoff=spec.cutoff)
        posterior = Posterior(self._state, self._hessian, self._spectra[cut], self._job.seed, spec)
        return (Model(sample.total) for sample in posterior.samples(range(count)))

    def macros(self) -> dict[str, Any]:
        """Give the job's macro-parameters, with their standard deviations in the linearised posterior.

        Returns
        -------
        dict
            By name, as in ``summary.json``, in SI units. It is empty if the job has no ``[[macro]]``.

        Examples
        --------
        >>> import hpc_tomo
        >>> stds = {name: each["std"] for name, each in hpc_tomo.invert("job.toml", quiet=True).macros().items()}
        """
        results = Results()
        if self._job.macro:
            Macros(self._job.macro, self._state, self._hessian).record(results)
        return dict(results.summary.as_dict().get("macros", {}))
