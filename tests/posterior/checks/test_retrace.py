from dataclasses import replace

import numpy as np
import pytest

from hpc_tomo.observations.perturbed import PerturbedObservations
from hpc_tomo.posterior.checks.linearity import Linearity
from hpc_tomo.posterior.checks.retrace import Retrace
from hpc_tomo.rays.status import LEFT_GRID
from hpc_tomo.results.tree import Results
from tests.posterior.fitted import fitted


def test_true_samples_are_admissible_and_stretched_ones_are_not():
    dense, results = fitted(), Results()
    retrace = Retrace(dense.state, [0, 2, 3])
    for sample in dense.posterior().samples(range(4)):
        retrace.add(replace(sample, step=5 * sample.step) if sample.number == 3 else sample)
        linear = dense.residual + dense.whitened @ sample.step
        assert retrace.misfit(sample.total).rms[0] / dense.state.scales[0] == pytest.approx(np.std(linear), rel=0.06)
    retrace.record(results)
    assert results.groups["retraced"]["sample"].values.tolist() == [0, 2, 3]
    assert results.summary.as_dict()["inadmissible_samples"] == [3]


class Bent(PerturbedObservations):
    """Away from the final model its residuals move `gain` times too far, and every fifth pick is lost."""

    def __init__(self, state, gain):
        super().__init__(state.data[0], 0 * state.predictions[0].residual)
        self.final, self.gain = state.predictions[0].residual, gain

    def predict(self, model, previous=None):
        plain = super().predict(model, previous)
        status = np.where(np.arange(len(plain.status)) % 5, plain.status, LEFT_GRID)
        residual = np.where(status[:, None] == 0, self.final + self.gain * (plain.residual - self.final), np.nan)
        return replace(plain, status=status, residual=residual)


@pytest.mark.parametrize("gain", [1.0, 2.0])
def test_the_linearity_check_sees_bent_residuals_and_not_lost_picks(gain):
    dense, results = fitted(), Results()
    check = Linearity(
        replace(dense.state, noises=[replace(dense.state.noises[0], data=Bent(dense.state, gain))]), dense.hessian, 8
    )
    for sample in dense.posterior().samples(range(8)):
        check.add(sample)
    check.record(results)
    assert results.summary.as_dict()["linearity"] == pytest.approx(gain**2, rel=0.2)
    assert results.groups["linearity"]["lost"].values == pytest.approx(0.2, abs=0.02)
    assert len(results.warnings) == (gain > 1)
