"""[uncertainty] and [[macro]]"""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, StrictBool, Tag, model_validator

from hpc_tomo.job.base import Count, Positive, Section
from hpc_tomo.job.macros import MacroKeys

SamplerName = Literal["spectral", "columns", "cholesky", "truncated", "null_space", "perturbed", "tree", "mcmc"]
Numbers = Annotated[
    Annotated[Count, Tag("<count>")] | Annotated[list[Count], Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list) else "<count>"),
]

# Clapp's experiment: five branches at each of the first two of four iterations.
TREE_BRANCHES, TREE_ITERATIONS = [5, 5], 4
_ONLY_FOR = {
    "damping": ["columns"],
    "noise": ["perturbed"],
    "iterations": ["perturbed", "tree"],
    "branches": ["tree"],
    "chains": ["mcmc"],
    "thinning": ["mcmc"],
}


class UncertaintySpec(Section):
    """How the posterior is sampled, and which checks are made of the samples."""

    samples: Count = 200
    """0 skips the error bars. A tree has the product of its `branches`."""
    rank: Count = 300
    """Eigenpairs at most. An exact sampler's `*_std` and `*_bar_total` do not depend on it."""
    cutoff: Positive = 1.0
    """The least eigenvalue of the resolved space. It sets `*_bar_resolved`, and what `truncated` and `null_space`
    sample."""
    modes: Count = 0
    """Show so many leading eigenvectors as fields: the change for one prior standard deviation along each."""
    linearity_samples: Count = 8
    """The samples in the linearity check. `bar_error` needs four."""
    sampler: SamplerName = "spectral"
    """How the samples are drawn."""
    damping: Positive | None = None
    """For `columns`: Messud's ε, at most 1; by default the first eigenvalue left out."""
    noise: Literal["both", "data", "model"] = "both"
    """For `perturbed`: which residuals get noise."""
    iterations: Count = 0
    """For `perturbed`: non-linear iterations of each sample, at most. For `tree`: all its iterations, by default 4."""
    branches: list[Annotated[int, Field(gt=0, strict=True)]] = Field(default=TREE_BRANCHES, min_length=1)
    """For `tree`: how many times each of the first iterations is done with fresh noise."""
    chains: Annotated[int, Field(gt=0, le=64, strict=True)] = 4
    """For `mcmc`: they take turns to give the samples."""
    thinning: Annotated[int, Field(gt=0, strict=True)] = 1
    """For `mcmc`: the trajectories of a chain from one sample to the next."""
    retrace: Numbers = 0
    """Trace the first so many samples in full, or those with these numbers, from 0."""
    save: Count = 0
    """Keep the first so many samples as models."""
    evidence: StrictBool = False
    """Estimate the prior's sigmas and lengths from the data."""
    resolution: StrictBool = False
    """Compute the resolution, which costs about as much as 400 samples. `checkerboard` implies it."""
    checkerboard: list[Positive] | None = None
    """The size of a square along each axis, in metres: four node spacings by default, and two at least."""

    @model_validator(mode="before")
    @classmethod
    def _implied(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        implied: dict[str, Any] = {"resolution": True} if "checkerboard" in table else {}
        if table.get("sampler") == "tree":
            implied["iterations"], branches = TREE_ITERATIONS, table.get("branches", TREE_BRANCHES)
            if isinstance(branches, list) and all(isinstance(each, int) and each > 0 for each in branches):
                implied["samples"] = math.prod(branches)
        return implied | table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, samplers in _ONLY_FOR.items():
            if key in self.model_fields_set and self.sampler not in samplers:
                names = " or ".join(f'"{name}"' for name in samplers)
                raise ValueError(f'{key} is for sampler = {names}, and the sampler is "{self.sampler}"')
        if self.sampler == "tree":
            if self.samples not in (0, leaves := math.prod(self.branches)):
                raise ValueError(f"branches make {leaves} samples, not {self.samples}; leave samples out")
            if self.iterations < len(self.branches):
                raise ValueError(f"{len(self.branches)} levels of branches need at least as many iterations")
        if self.samples and isinstance(self.retrace, list) and max(self.retrace, default=0) >= self.samples:
            raise ValueError(f"retrace names sample {max(self.retrace)}; they are numbered 0 to {self.samples - 1}")
        if self.damping is not None and self.damping > 1:
            raise ValueError("damping is at most 1, the mean eigenvalue in the column basis")
        return self

    @property
    def retraced(self) -> range | list[int]:
        return self.retrace if isinstance(self.retrace, list) else range(self.retrace)


class UncertaintyKeys(MacroKeys):
    uncertainty: UncertaintySpec = UncertaintySpec()
    """The samples, and the checks on them."""
