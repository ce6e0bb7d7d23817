"""The estimated error of linearised bars."""

import numpy as np
import pandas as pd
import pytest

from tests.support import results_of

JOB = """
[grid]
origin = [0, 0]
extent = [400, 1000]
spacing = [200, 500]
[[layer]]
vp = {{ start = 2000, log_sigma = 1.0, distribution = "lognormal", correlation = [inf, inf] }}
[[data]]
kind = "direct"
file = "times.csv"
sigma_t = {sigma}
[uncertainty]
samples = 200
linearity_samples = 200
"""


@pytest.mark.parametrize(("sigma", "warns"), [(0.01, False), (0.35, True)])
def test_it_is_the_closed_forms_for_one_time_through_one_velocity(tmp_path, sigma, warns):
    pd.DataFrame({"sx": [200.0], "sz": 0.0, "rx": 200.0, "rz": 1000.0, "t": 0.5}).to_csv(
        tmp_path / "times.csv", index=False
    )
    (tmp_path / "job.toml").write_text(JOB.format(sigma=sigma))
    results = results_of(tmp_path / "job.toml")
    slope = 0.5 / sigma  # of the weighted residual, by the logarithm of the velocity
    variance = 1 / (slope**2 + 1)
    logs = np.sqrt(variance) * np.array([-1.0, 1.0])  # with one unknown, the contour is these two points
    moves = variance * slope**2 * (np.expm1(-logs) + logs)
    assert results.summary.posterior.bar_error == pytest.approx(np.sqrt(np.mean(moves**2) / variance), rel=0.05)
    assert any('"mcmc"' in each for each in results.warnings) == warns
