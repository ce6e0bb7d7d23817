"""The prior's sigmas and correlation lengths by maximum evidence.

The spectrum condenses the linearised data to one number per eigenpair: y = F (m − m_prior) + unit noise, with
F = Uᵀ W J and U the left singular vectors. Under any prior covariance C, y is normal with covariance I + F C Fᵀ, a
matrix of the size of the rank. This is the exact likelihood of a part of the data, so a cut spectrum makes the
estimate less precise, but does not bias it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hpc_tomo.arrays import Floats
from hpc_tomo.files.results import Results, Variable
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.job.earth import EarthKeys
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.prior import Prior
from hpc_tomo.posterior.spectrum import Spectrum
from hpc_tomo.posterior.stored import units_of

# The unknowns are the logarithms of factors on the job's values. Each has a normal prior of this width, which keeps
# those that the data say nothing about where the job has them.
LOG_WIDTH = math.log(4.0)
DIFFERENCE = 0.02  # for derivatives by a log length
LONGEST_STEP, SHORTEST_STEP, ITERATIONS = 1.0, 0.02, 20
NOTABLE_FACTOR, NOTABLE_ERRORS = 1.5, 3.0


@dataclass(frozen=True)
class Key:
    """A parameter's sigma, or its correlation length along the job's axis of this number."""

    parameter: Parameter
    axis: int | None
    stated: float


def _keys(job: EarthKeys, parameter: Parameter) -> list[Key]:
    spec = getattr(job.layer[parameter.layer], parameter.field)
    lengths = [Key(parameter, axis, each) for axis, each in enumerate(spec.correlation or ()) if math.isfinite(each)]
    return [Key(parameter, None, spec.sigma if isinstance(spec.sigma, float) else math.nan), *lengths]


class Evidence:
    """All collective."""

    def __init__(self, job: EarthKeys, state: State, hessian: Hessian, residual: Floats, spectrum: Spectrum) -> None:
        prior, self._ranks, self._layout, self._job = state.prior, state.ranks, state.model.layout, job
        scaled = spectrum.vectors / np.sqrt(spectrum.values)
        blocks = np.split(scaled, range(BLOCK, scaled.shape[1], BLOCK), axis=1)
        rows = np.hstack([hessian.jacobian.normal_block(prior.root(block)) for block in blocks])  # Fᵀ
        update = state.model.update.ravel()[slice(*prior.bounds[self._ranks.rank : self._ranks.rank + 2])]
        self._data = self._ranks.sum(update @ rows - hessian.backward(residual) @ scaled)
        self._rows = rows.reshape(-1, self._layout.plane, len(self._data))
        self.keys = [key for parameter in self._layout.free for key in _keys(job, parameter)]

    def _covariance(self, parameter: Parameter, logs: Floats) -> Floats:
        """One parameter's part of F C Fᵀ."""
        factors = {
            key.axis: math.exp(log) for key, log in zip(self.keys, logs, strict=True) if key.parameter == parameter
        }
        layers = list(self._job.layer)
        spec = getattr(layers[parameter.layer], parameter.field)
        if spec.correlation:
            lengths = [length * factors.get(axis, 1.0) for axis, length in enumerate(spec.correlation)]
            changed = {parameter.field: spec.model_copy(update={"correlation": lengths})}
            layers[parameter.layer] = layers[parameter.layer].model_copy(update=changed)
        prior = Prior(
            self._job.model_copy(update={"layer": layers}), replace(self._layout, free=(parameter,)), self._ranks
        )
        rows = self._rows[:, self._layout.entries(parameter)].reshape(-1, len(self._data))
        whitened = factors[None] * prior.root_transpose(rows.astype(float))
        return np.asarray(self._ranks.sum(whitened.T @ whitened))

    def _at(self, logs: Floats) -> tuple[float, dict[Parameter, Floats], Floats]:
        """The log evidence less a constant, each parameter's covariance, and the inverse covariance of y."""
        parts = {parameter: self._covariance(parameter, logs) for parameter in self._layout.free}
        values, vectors = linalg.eigh(sum(parts.values()))
        values = 1 + values.clip(0)
        evidence = -float(np.sum(np.log(values) + (self._data @ vectors) ** 2 / values)) / 2
        return self._ranks.broadcast(evidence), parts, (vectors / values) @ vectors.T

    def log_evidence(self, logs: Floats) -> float:
        return self._at(logs)[0]

    def _scoring(self, logs: Floats, parts: dict[Parameter, Floats], inverse: Floats) -> tuple[Floats, Floats]:
        """The gradient by the logs, and their Fisher information."""
        slopes = [
            2 * parts[key.parameter]
            if key.axis is None
            else (self._covariance(key.parameter, logs + DIFFERENCE * unit) - parts[key.parameter]) / DIFFERENCE
            for key, unit in zip(self.keys, np.eye(len(logs)), strict=True)
        ]
        weighted, products = inverse @ self._data, [inverse @ slope for slope in slopes]
        gradient = [weighted @ slope @ weighted - np.trace(each) for slope, each in zip(slopes, products, strict=True)]
        fisher = np.array([[np.sum(left * right.T) for left in products] for right in products])
        return np.array(gradient) / 2 - logs / LOG_WIDTH**2, fisher / 2 + np.eye(len(logs)) / LOG_WIDTH**2

    def maximise(self) -> tuple[Floats, Floats, float]:
        """The best log factors, their standard errors, and the gain of log evidence over the job's prior."""
        logs = np.zeros(len(self.keys))
        here = first = self._at(logs)
        for _ in range(ITERATIONS):
            gradient, fisher = self._ranks.broadcast(self._scoring(logs, *here[1:]))
            step = self._ranks.broadcast(np.linalg.solve(fisher, gradient))
            step /= max(1.0, np.abs(step).max() / LONGEST_STEP)
            while np.abs(step).max() > SHORTEST_STEP:
                trial = self._at(logs + step)
                if trial[0] - here[0] > step @ (logs + step / 2) / LOG_WIDTH**2:
                    logs, here = logs + step, trial
                    break
                step /= 2
            else:
                break
        return logs, np.sqrt(np.diag(np.linalg.inv(fisher))), here[0] - first[0]

    def record(self, results: Results) -> None:
        (logs, errors, gain), names = self.maximise(), self._layout.grid.names
        labels = [
            f"{key.parameter}: " + ("sigma" if key.axis is None else f"correlation along {names[key.axis]}")
            for key in self.keys
        ]
        variables = {
            "key": Variable(np.array(labels, object), ("key",), "1", "what is estimated"),
            "factor": Variable(np.exp(logs), ("key",), "1", "the likeliest value over the job's"),
            "log_error": Variable(errors, ("key",), "1", "standard error of the factor's natural logarithm"),
        }
        results.add("evidence", variables, log_gain=gain, eigenpairs=len(self._data))
        results.summary["evidence"] = {
            label: {
                "stated": key.stated,
                "likeliest": key.stated * math.exp(log),
                "units": units_of(key.parameter) if key.axis is None else "m",
            }
            for label, key, log in zip(labels, self.keys, logs, strict=True)
        }
        far = np.abs(logs) > np.maximum(math.log(NOTABLE_FACTOR), NOTABLE_ERRORS * errors)
        if far.any():
            found = "; ".join(f"{labels[index]} × {math.exp(logs[index]):.2g}" for index in np.flatnonzero(far))
            results.warnings.append(f"The data favour another prior than the job's ({found}). The bars use the job's.")
