"""The prior's sigmas and correlation lengths by maximum evidence.

The spectrum condenses the linearised data to one number per eigenpair: y = F (m − m_prior) + unit noise, with
F = Uᵀ W J and U the left singular vectors. Under any prior covariance C, y is normal with covariance I + F C Fᵀ, a
matrix of the size of the rank. This is the exact likelihood of a part of the data, so a cut spectrum makes the
estimate less precise, but does not bias it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.hessian import BLOCK, Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.job.earth import EarthKeys, FieldSpec
from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.stored import units_of
from hpc_tomo.posterior.spectrum import Spectrum
from hpc_tomo.results.summary import Likeliest
from hpc_tomo.results.tree import Results, Variable

# The unknowns are the logarithms of factors on the job's values. Each has a normal prior of this width, which keeps
# those that the data say nothing about where the job has them.
LOG_WIDTH = math.log(4.0)
DIFFERENCE = 0.01  # for derivatives by the logs
LONGEST_STEP, SHORTEST_STEP, ITERATIONS = 1.0, 0.02, 20
NOTABLE_FACTOR, NOTABLE_ERRORS = 1.5, 3.0


Group = tuple[Parameter, ...]  # fields that are correlated with each other, and so have the same lengths


@dataclass(frozen=True)
class Key:
    """A parameter's size; or its group's length along the job's axis of this number."""

    group: Group
    parameter: Parameter
    axis: int | None
    stated: float  # NaN for a size that is not one number
    label: str


@dataclass(frozen=True)
class Likelihood:
    """Of y, under one prior."""

    log_evidence: float  # less a constant
    parts: dict[Group, Floats]  # of F C Fᵀ
    inverse: Floats  # of the covariance of y


def _spec(job: EarthKeys, parameter: Parameter) -> FieldSpec:
    return job.layer[parameter.layer].free()[parameter.field]


def _groups(job: EarthKeys) -> Iterator[Group]:
    for index, layer in enumerate(job.layer):
        count, labels = connected_components(layer.correlations() != 0) if layer.free() else (0, [])
        for group in range(count):
            yield tuple(
                Parameter(index, name) for name, label in zip(layer.free(), labels, strict=True) if label == group
            )


def _key_names(spec: FieldSpec) -> tuple[str, str]:
    """The job's names for the prior's size and for its lengths."""
    return (
        ("log_sigma" if spec.log_sigma else "sigma", "correlation")
        if spec.damping is None
        else ("damping", "laplacian")
    )


def _keys(job: EarthKeys, group: Group, axes: tuple[str, ...]) -> Iterator[Key]:
    size_name, lengths_name = _key_names(_spec(job, group[0]))
    for parameter in group:
        size = _spec(job, parameter).size
        yield Key(group, parameter, None, size if isinstance(size, float) else math.nan, f"{parameter}: {size_name}")
    owners = " and ".join([*(each.field for each in group[:-1]), str(group[-1])])
    for axis, length in enumerate(_spec(job, group[0]).lengths or ()):
        if 0 < length < math.inf:
            yield Key(group, group[0], axis, length, f"{owners}: {lengths_name} along {axes[axis]}")


def _stretched(job: EarthKeys, by_size: dict[Parameter, float], by_axis: dict[int, float]) -> EarthKeys:
    """The job with a group's lengths multiplied.

    A size may be a file, so the caller multiplies the whole field instead. That must leave gradient_sigma as it is.
    """
    layers = list(job.layer)
    for parameter, factor in by_size.items():
        spec = _spec(job, parameter)
        lengths = spec.lengths and [length * by_axis.get(axis, 1.0) for axis, length in enumerate(spec.lengths)]
        changes = {_key_names(spec)[1]: lengths, "gradient_sigma": spec.gradient_sigma and spec.gradient_sigma / factor}
        changed = {parameter.field: spec.model_copy(update=changes)}
        layers[parameter.layer] = layers[parameter.layer].model_copy(update=changed)
    return job.model_copy(update={"layer": layers})


class Evidence:
    """The marginal likelihood of the prior's sigmas and lengths, in the resolved space. All methods are collective."""

    def __init__(self, job: EarthKeys, state: State, hessian: Hessian, residual: Floats, spectrum: Spectrum) -> None:
        prior, self._ranks, self._layout, self._job = state.prior, state.ranks, state.model.layout, job
        scaled = spectrum.vectors / np.sqrt(spectrum.values)
        blocks = np.split(scaled, range(BLOCK, scaled.shape[1], BLOCK), axis=1)
        rows = np.hstack([hessian.jacobian.normal_block(prior.root(block)) for block in blocks])  # Fᵀ
        rows = prior.through_link(rows, transposed=True)  # with a link, m is the Gaussian field behind the model
        update = getattr(prior, "unconditioned", prior).departure(state.model)
        self._data = self._ranks.sum(update @ rows - hessian.backward(residual) @ scaled)
        self._own = prior.pencils.own
        self._rows = prior.unknowns.splines(rows).reshape(*prior.pencils.shape, len(self._data))
        by_block = prior.unknowns.by_block(rows.astype(float))
        parts = (each.sigma**2 * by_block[each.name].T @ by_block[each.name] for each in prior.unknowns.blocks)
        self._of_blocks = self._ranks.sum(sum(parts, np.zeros((len(self._data),) * 2)))  # their part of F C Fᵀ
        self._groups, self._dips = list(_groups(job)), prior.dips
        self.keys = [key for group in self._groups for key in _keys(job, group, self._layout.grid.names)]

    def _covariance(self, group: Group, logs: Floats) -> Floats:
        """One group's part of F C Fᵀ."""
        factors = [(key, math.exp(log)) for key, log in zip(self.keys, logs, strict=True) if key.group == group]
        by_size = {key.parameter: factor for key, factor in factors if key.axis is None}
        by_axis = {key.axis: factor for key, factor in factors if key.axis is not None}
        job = _stretched(self._job, by_size, by_axis)
        prior = Prior(job, replace(self._layout, free=group), self._ranks, self._dips)
        rows = [by_size[each] * self._rows[:, self._own.entries(each)].astype(float) for each in group]
        whitened = prior.root_transpose(np.concatenate(rows, axis=1).reshape(-1, len(self._data)))
        return np.asarray(self._ranks.sum(whitened.T @ whitened))

    def _at(self, logs: Floats) -> Likelihood:
        parts = {group: self._covariance(group, logs) for group in self._groups}
        values, vectors = linalg.eigh(sum(parts.values(), self._of_blocks))
        values = 1 + values.clip(0)
        evidence = -float(np.sum(np.log(values) + (self._data @ vectors) ** 2 / values)) / 2
        return Likelihood(self._ranks.broadcast(evidence), parts, (vectors / values) @ vectors.T)

    def log_evidence(self, logs: Floats) -> float:
        """Up to a constant, with each key multiplied by the exponential of its entry in `logs`."""
        return self._at(logs).log_evidence

    def _scoring(self, logs: Floats, here: Likelihood) -> tuple[Floats, Floats]:
        """The gradient by the logs, and their Fisher information."""
        slopes = [
            (self._covariance(key.group, logs + DIFFERENCE * unit) - here.parts[key.group]) / DIFFERENCE
            for key, unit in zip(self.keys, np.eye(len(logs)), strict=True)
        ]
        weighted, products = here.inverse @ self._data, [here.inverse @ slope for slope in slopes]
        gradient = [weighted @ slope @ weighted - np.trace(each) for slope, each in zip(slopes, products, strict=True)]
        fisher = np.array([[np.sum(left * right.T) for left in products] for right in products])
        return np.array(gradient) / 2 - logs / LOG_WIDTH**2, fisher / 2 + np.eye(len(logs)) / LOG_WIDTH**2

    def maximise(self) -> tuple[Floats, Floats, float]:
        """The best log factors, their standard errors, and the gain of log evidence over the job's prior."""
        logs = np.zeros(len(self.keys))
        here = first = self._at(logs)
        for _ in range(ITERATIONS):
            gradient, fisher = self._ranks.broadcast(self._scoring(logs, here))
            step = self._ranks.broadcast(np.linalg.solve(fisher, gradient))
            step /= max(1.0, np.abs(step).max() / LONGEST_STEP)
            while np.abs(step).max() > SHORTEST_STEP:
                trial = self._at(logs + step)
                if trial.log_evidence - here.log_evidence > step @ (logs + step / 2) / LOG_WIDTH**2:
                    logs, here = logs + step, trial
                    break
                step /= 2
            else:
                break
        return logs, np.sqrt(np.diag(np.linalg.inv(fisher))), here.log_evidence - first.log_evidence

    def record(self, results: Results) -> None:
        (logs, errors, gain), labels = self.maximise(), [key.label for key in self.keys]
        variables = {
            "key": Variable(np.array(labels, object), ("key",), "1", "what is estimated"),
            "factor": Variable(np.exp(logs), ("key",), "1", "the likeliest value over the job's"),
            "log_error": Variable(errors, ("key",), "1", "standard error of the factor's natural logarithm"),
        }
        results.add("evidence", variables, log_gain=gain, eigenpairs=len(self._data))
        for key, log in zip(self.keys, logs, strict=True):
            of_size = "1" if _spec(self._job, key.parameter).log_sigma else units_of(key.parameter)
            units = of_size if key.axis is None else "m"
            results.summary.evidence[key.label] = Likeliest(key.stated, key.stated * math.exp(log), units)
        far = np.abs(logs) > np.maximum(math.log(NOTABLE_FACTOR), NOTABLE_ERRORS * errors)
        if far.any():
            found = "; ".join(f"{labels[index]} × {math.exp(logs[index]):.2g}" for index in np.flatnonzero(far))
            results.warnings.append(f"The data favour another prior than the job's ({found}). The bars use the job's.")
