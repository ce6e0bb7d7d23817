import numpy as np
import pytest

import hpc_tomo
from hpc_tomo.parallel.ranks import Ranks
from tests.api.surveys import NOISE, TRUTH, line_job


@pytest.fixture(autouse=True, scope="module")
def _one_process_and_no_pages():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hpc_tomo.parallel.start.world", Ranks)
        patch.setattr("hpc_tomo.workflow.run.write_report", lambda *_: None)
        patch.setattr("hpc_tomo.calibration.workflow.calibration_page", lambda *_: "")
        yield


@pytest.fixture(scope="module")
def picks(_one_process_and_no_pages):
    return hpc_tomo.simulate_picks(TRUTH, 150, **NOISE)


@pytest.fixture(scope="module")
def dome_job(picks):
    """With a horizon, "top", and a prospect, "dome"."""
    x = np.arange(800.0, 3201, 100)
    horizon = {"name": "top", "domain": "depth", "file": {"x": x, "z": 900 + (x - 2000) ** 2 / 5000}}
    prospect = {"name": "dome", "top": "top", "thickness": 100, "contact": 1000}
    return line_job(picks) | {"horizon": [horizon], "prospect": [prospect]}
