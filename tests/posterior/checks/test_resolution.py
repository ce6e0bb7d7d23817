import numpy as np
import pytest

from hpc_tomo.posterior.checks import resolution
from hpc_tomo.posterior.checks.resolution import Resolution, record_resolution
from hpc_tomo.posterior.spectrum import resolved_space
from hpc_tomo.results.tree import Results
from tests.posterior.fitted import fitted
from tests.support import GRID


def dense_matrix(dense):
    return dense.root @ dense.covariance @ dense.whitened.T @ dense.jacobian


@pytest.mark.parametrize("rank", [0, 5, 300])
def test_the_diagonal_and_a_recovered_change_are_those_of_the_dense_matrix(rank):
    dense = fitted()
    found, matrix = Resolution(dense.hessian, resolved_space(dense.hessian, rank)), dense_matrix(dense)
    assert found.diagonal()[0] == pytest.approx(np.diag(matrix), abs=0.01)
    change = np.sin(np.arange(dense.size))
    assert found.recovered([change])[0] == pytest.approx(matrix @ change, abs=0.02)


def test_the_diagonal_states_its_own_error(monkeypatch):
    monkeypatch.setattr(resolution, "BLOCK", 16)
    monkeypatch.setattr(resolution, "DIRECTIONS", 16)
    dense = fitted(grid=GRID[2])
    diagonal, error = Resolution(dense.hessian, resolved_space(dense.hessian, 5)).diagonal()
    assert 0.5 < error / np.sqrt(np.mean((diagonal - np.diag(dense_matrix(dense))) ** 2)) < 2


def test_a_checkerboard_has_the_squares_asked_for_and_comes_back_where_rays_are():
    dense, results = fitted(grid=GRID[2]), Results()
    spectrum = resolved_space(dense.hessian, 300)
    record_resolution(dense.job, [2000, 1000], dense.state.model, dense.hessian, spectrum, results)
    x, z, board, found = (
        results.groups["resolution/model"][key].values for key in ("x", "z", "vp_checkerboard", "vp_recovered")
    )
    assert board == pytest.approx(np.outer(np.sin(np.pi * x / 2000), np.sin(np.pi * z / 1000)), abs=1e-9)
    assert found[2:-2, 1:4] == pytest.approx(board[2:-2, 1:4], abs=0.15)
