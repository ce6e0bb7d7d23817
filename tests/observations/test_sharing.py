import numpy as np
import pandas as pd
import pytest

from hpc_tomo.job.noise import SharedNoiseSpec
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.sharing import Sharing
from tests.support import SERIAL, job_of, results_of, table_of, write_survey


def sharing_of(frame, usable=True, **keys):
    grid = start_model(job_of(2)).grid
    return Sharing.of(SharedNoiseSpec(**keys), table_of(frame), np.full(len(frame), usable), grid, SERIAL)


FEW = pd.DataFrame(
    {"sx": [0.0, 50, 0, 0, 900], "sz": 0.0, "rx": [500.0, 550, 500, 500, 500], "rz": 0.0, "t": [1, 1, 1.01, 1, 1]}
)
OVERLAPS = np.array(
    [[1, 0.25, 0.5, 1, 0], [0.25, 1, 0.125, 0.25, 0], [0.5, 0.125, 1, 0.5, 0], [1, 0.25, 0.5, 1, 0], [0, 0, 0, 0, 1]]
)


@pytest.mark.parametrize("share", [1.0, 0.6])
def test_multiplicity_and_simulated_noise_follow_the_overlap_of_windows(share):
    sharing = sharing_of(FEW, distance=100, time=0.02, share=share)
    correlation = share * OVERLAPS + (1 - share) * np.eye(5)
    assert sharing.multiplicity == pytest.approx(correlation.sum(axis=1))
    noise = np.hstack([sharing.noise(seed, "test", np.arange(5), 100) for seed in range(40)])
    assert np.cov(noise) == pytest.approx(correlation, abs=0.08)


def test_unusable_rows_share_with_none():
    assert sharing_of(FEW, False, distance=100).multiplicity.tolist() == [1] * 5


SAME_DRAWS = '[uncertainty]\nsamples = 16\nsampler = "cholesky"\n'  # the default sampler's depend on the picks


def test_copies_of_picks_add_nothing_whether_the_job_allows_for_them_or_not(tmp_path):
    job, _ = write_survey(tmp_path, count=250, more=SAME_DRAWS)
    once, text = results_of(job), job.read_text()
    pd.concat([pd.read_csv(tmp_path / "picks.csv")] * 4).to_csv(tmp_path / "picks.csv", index=False)
    unaware = results_of(job)
    job.write_text(text.replace("[uncertainty]", "shared_noise = { distance = 1, time = 0.0001 }\n[uncertainty]"))
    allowed = results_of(job)
    stds = [np.median(each.groups["model"]["vp_std"].values) for each in (once, unaware, allowed)]
    assert stds[1] == pytest.approx(stds[0], rel=0.1)
    assert stds[2] == pytest.approx(stds[0], rel=0.01)
    assert not once.warnings + unaware.warnings + allowed.warnings
    assert not once.summary.shared_errors | allowed.summary.shared_errors
    assert np.median(unaware.groups["data/picks"]["multiplicity"].values) == pytest.approx(4, rel=0.25)
