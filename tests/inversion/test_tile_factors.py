"""The preconditioner of a wide survey, on surveys made to look wide by small factors."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from hpc_tomo.inversion import forecast, tile_factors
from hpc_tomo.inversion.block_solve import BlockSolver
from hpc_tomo.inversion.global_factor import GlobalFactor
from hpc_tomo.inversion.preconditioner import estimate_diagonal
from hpc_tomo.inversion.state import State
from hpc_tomo.inversion.step import DampedSystem
from hpc_tomo.inversion.tile_factors import TileFactors, Tiling
from hpc_tomo.job.reading import read_job
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.prior.tiles import TileBasis, local_cosines
from hpc_tomo.model.start import start_model
from hpc_tomo.model.unknowns import Block
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.start import world
from hpc_tomo.synthetic.slopes import random_picks
from hpc_tomo.workflow.problem import Problem
from tests.support import SERIAL, job_of, launch, slopes_of, write_survey

VTI = """[[layer]]
vp = { start = { top = 1800, gradient = 0.6 }, sigma = 150, correlation = [1200, 600] }
delta = { start = 0.02, sigma = 0.05, correlation = [15000, 2000] }
eta = { start = 0.02, sigma = 0.05, correlation = [inf, 2000] }
"""
TWO_LAYERS = """[[layer]]
vp = { start = 2000, sigma = 100, correlation = [900, 900, inf], gradient_sigma = 0.1 }
base = { name = "top", start = 700, sigma = 30, correlation = [900, 900] }
[[layer]]
vp = { start = 2500, sigma = 100, correlation = [900, inf, 600] }
"""


def line(kilometres):
    job = job_of(2, VTI, grid=f"[grid]\norigin = [0, 0]\nextent = [{1000 * kilometres}, 2000]\nspacing = [400, 400]\n")
    start = start_model(job)
    data = slopes_of(random_picks(start, 100 * kilometres, np.random.default_rng(0)), start)
    return State.at(Prior(job, start.layout, SERIAL), [data], start).linearise()[0], [data.table.rows]


def iterations(hessian, rows, preconditioner):
    solver = BlockSolver(hessian, rows, preconditioner)
    solver.solve(gaussian(0, "test", hessian.prior.indices, range(2)), 1e-4)
    return solver.iterations


@pytest.mark.parametrize(("count", "tiles"), [(9, 1), (16, 2), (53, 5), (4, 1)])
def test_local_cosines_are_orthonormal_and_end_half_way_into_the_next_tiles(count, tiles):
    basis = local_cosines(count, tiles)
    assert basis.T @ basis == pytest.approx(np.eye(count), abs=1e-12)
    assert basis[int(1.5 * (count // tiles)) + 1 :, : count // tiles] == pytest.approx(0, abs=1e-12)


def test_the_tiles_basis_is_orthogonal_with_interfaces_constant_axes_and_blocks():
    job = job_of(3, TWO_LAYERS)
    prior = Prior(job, start_model(job).layout, SERIAL).with_blocks([Block("statics", 5, "s", 0.01)])
    basis, w = TileBasis(prior, (2, 2)), gaussian(0, "test", prior.indices, range(3))
    turned = basis.to_tiles(w)
    assert turned.T @ turned == pytest.approx(w.T @ w)
    assert basis.from_tiles(turned) == pytest.approx(w)
    assert set(basis.tiles) == {0, 1, 2, 3, 4}
    assert set(basis.tiles[-5:]) == {4}


def test_iterations_stay_level_on_a_line_four_times_as_long_where_one_factor_fades(monkeypatch):
    monkeypatch.setattr(tile_factors, "ROWS", (150, 150))
    counts = {}
    for kilometres in (16, 64):
        hessian, rows = line(kilometres)
        diagonal = estimate_diagonal(hessian, rows)
        tiles = TileFactors(hessian, diagonal, rows, Tiling.of(hessian.prior.layout.grid, int(np.sum(diagonal > 1))))
        counts[kilometres] = [iterations(hessian, rows, each) for each in (tiles, GlobalFactor(hessian, diagonal, 300))]
    assert counts[64][0] < 1.3 * counts[16][0] < 50
    assert counts[64][1] > 3 * counts[16][1]


def test_tiles_are_chosen_beyond_the_global_factor_and_give_the_dense_step(monkeypatch):
    hessian, rows = line(20)
    assert isinstance(DampedSystem(hessian, rows).preconditioner, GlobalFactor)
    monkeypatch.setattr(tile_factors, "ROWS", (100, 100))
    monkeypatch.setattr(forecast, "MOST_MODES", 100)
    monkeypatch.setattr(forecast, "SIZES", (100,))
    system, identity = DampedSystem(hessian, rows), np.eye(hessian.prior.size)
    assert isinstance(system.preconditioner, TileFactors)
    whitened = hessian.jacobian.row_weights[:, None] * (hessian.jacobian.own_rows() @ hessian.prior.root(identity))
    residual = np.random.default_rng(0).standard_normal(len(whitened))
    exact = np.linalg.solve(identity + whitened.T @ whitened, whitened.T @ residual)
    assert system.solve(residual, 0 * exact, 1e-8).w == pytest.approx(exact, abs=1e-5)


def quadratic_form(path, ranks):
    """zᵀ P Pᵀ z for a few z, which are the same on any ranks."""
    state = Problem.read(read_job(path), ranks).first_state()
    hessian, rows = state.linearise()[0], [state.data[0].table.rows]
    tiles = TileFactors(hessian, estimate_diagonal(hessian, rows), rows, Tiling((2, 2), 40))
    turned = tiles.transpose(gaussian(0, "test", state.prior.indices, range(3)))
    return ranks.sum(turned.T @ turned)


@pytest.mark.slow
def test_it_does_not_depend_on_the_number_of_ranks(tmp_path):
    job, _ = write_survey(tmp_path, dimension=3, count=200)
    done = launch("-m", __name__, job, ranks=4)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == pytest.approx(quadratic_form(job, SERIAL), rel=1e-3)


if __name__ == "__main__":
    found = quadratic_form(Path(sys.argv[1]), world())
    if world().is_root:
        print(json.dumps(found.tolist()))
