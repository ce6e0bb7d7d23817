import numpy as np
import pytest
from scipy import stats

from hpc_tomo.parallel import ranks
from hpc_tomo.parallel.noise import gaussian
from tests.parallel import on_ranks
from tests.support import SERIAL, launch


@pytest.mark.parametrize("check", on_ranks.CHECKS)
def test_one_process_on_scipy_matches_dense_algebra(check, monkeypatch):
    for name in ("MESSAGE_BYTES", "SHARED_BYTES"):
        monkeypatch.setattr(ranks, name, getattr(ranks, name))
    check(SERIAL)


@pytest.mark.mpi
def test_three_ranks_on_petsc_match_dense_algebra():
    done = launch("-m", "mpi4py", on_ranks.__file__, ranks=3)
    assert (done.stdout.count("all hold"), done.returncode, done.stderr) == (3, 0, "")


def test_noise_is_independent_and_standard_normal():
    noise = gaussian(1, "test", np.arange(4000), range(50))
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(noise.T) - np.eye(50)).max() < 0.07
    others = (
        noise[1:],
        gaussian(2, "test", np.arange(3999), range(50)),
        gaussian(1, "other", np.arange(3999), range(50)),
    )
    assert max(abs(np.mean(noise[:-1] * other)) for other in others) < 0.01


def test_noise_depends_on_the_global_index_and_draw_alone():
    assert np.array_equal(
        gaussian(1, "test", np.array([7, 3]), range(2, 4)), gaussian(1, "test", np.arange(9), range(5))[[7, 3], 2:4]
    )
