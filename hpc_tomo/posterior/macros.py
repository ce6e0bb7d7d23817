"""Macro-parameters P = B m, with the exact covariance B D (I + H)⁻¹ Dᵀ Bᵀ (Duffet and Sinoquet 2006)."""

from collections.abc import Sequence

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.block_solve import BlockSolver
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.state import State
from hpc_tomo.inversion.step import DampedSystem
from hpc_tomo.job.macros import MacroSpec
from hpc_tomo.posterior.functionals import functionals
from hpc_tomo.posterior.sampling import Sample
from hpc_tomo.posterior.unfitted import through_held
from hpc_tomo.results.summary import MacroSummary
from hpc_tomo.results.tree import Results, Variable

TOLERANCE = 1e-6  # of the preconditioned gradient
FIXED = 1e-9  # a standard deviation so small a part of the value is rounding: the job has fixed the quantity


class Macros:
    """One solve each. It also notes their values in the samples that pass. All collective."""

    def __init__(self, specs: Sequence[MacroSpec], state: State, hessian: Hessian) -> None:
        prior, ranks, self._final = state.prior, state.ranks, state.model
        self._ranks, self._own = ranks, prior.unknowns.coefficients
        self.names, self.units, values, rows = [], [], [], []
        wants_hits = any(spec.illuminated for spec in specs)
        hits = prior.pencils.assemble(prior.unknowns.splines(hessian.jacobian.hits())).ravel() if wants_hits else None
        self._dark: list[str] = []
        for found in functionals(specs, state.model, ranks, hits):
            self._dark += [found.name] * found.is_dark
            self.names.append(found.name)
            self.units.append(found.units)
            values.append(found.value)
            rows.append(found.row)
        self.values, self._rows = np.array(values), np.array(rows)
        self.prior_std, self.covariance = np.zeros(len(specs)), np.zeros((len(specs), len(specs)))
        self.sampled: list[Floats] = []
        if prior.size:
            whitened = prior.spline_root_transpose(np.ascontiguousarray(self._rows.T))
            of_fit = BlockSolver(hessian, [data.table.rows for data in state.data]).holding(state.held)
            system, is_free = DampedSystem(of_fit.hessian, of_fit.row_numbers), prior.modes_apart_from(state.held)
            no_rows = np.zeros_like(hessian.jacobian.row_weights)
            solved = np.column_stack([system.solve(no_rows, is_free * each, TOLERANCE).w for each in whitened.T])
            by_held = through_held(state, hessian, whitened, solved)
            covariance = ranks.sum(whitened.T @ solved + by_held.T @ by_held)
            self.covariance = (covariance + covariance.T) / 2
            self.prior_std = np.sqrt(ranks.sum(np.sum(whitened**2, axis=0)))

    def add(self, sample: Sample) -> None:
        change = sample.total.update.ravel()[self._own] - self._final.update.ravel()[self._own]
        self.sampled.append(self.values + self._ranks.sum(self._rows @ change))

    def record(self, results: Results) -> None:
        std = np.sqrt(np.diag(self.covariance).clip(0))
        std[std <= FIXED * np.abs(self.values)] = 0.0
        correlation = self.covariance / np.where(np.outer(std, std) > 0, np.outer(std, std), np.nan)
        names = np.array(self.names, object)
        variables = {
            "macro": Variable(names, ("macro",), "1", "macro-parameter"),
            "other": Variable(names, ("other",), "1", "macro-parameter"),
            "correlation": Variable(correlation.clip(-1, 1), ("macro", "other"), "1", "NaN where one is fixed"),
        }
        results.add("macros", variables)
        results.warnings += [
            f"No pick illuminates the macro '{name}', so it is over its whole region." for name in self._dark
        ]
        for index, (name, units) in enumerate(zip(self.names, self.units, strict=True)):
            variables = {
                "value": Variable(np.array(self.values[index]), (), units, "in the final model"),
                "std": Variable(np.array(std[index]), (), units, "standard deviation in the linearised posterior"),
                "prior_std": Variable(np.array(self.prior_std[index]), (), units, "prior standard deviation"),
            }
            figures = {key: float(each.values) for key, each in variables.items()}
            results.summary.macros[name] = MacroSummary(**figures, units=units)
            if self.sampled:
                variables["sampled"] = Variable(np.array(self.sampled)[:, index], ("sample",), units, "in each sample")
            results.add(f"macros/each/{name}", variables)
