"""Quantiles from the tails alone."""

import numpy as np
import pytest

from hpc_tomo.bars.intervals import Interval


@pytest.mark.parametrize("count", [1, 16, 39, 200])
def test_the_interval_is_that_of_all_the_samples(count):
    samples, interval = np.random.default_rng(0).lognormal(size=(count, 3, 2)), Interval((3, 2), count)
    for each in samples:
        interval.add(each)
    expected = [samples.mean(axis=0), *np.quantile(samples, [0.025, 0.975], axis=0, method="weibull")]
    assert np.array(list(interval.statistics().values())) == pytest.approx(np.array(expected), rel=1e-6)
