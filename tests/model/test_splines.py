import numpy as np
import pytest
from scipy.interpolate import BSpline

from hpc_tomo.model import splines
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.layout import BASE, CoefficientLayout, Parameter

GRID = Grid((0.0, 0.0, 0.0), (50.0, 80.0, 20.0), (5, 3, 7))
RANDOM = np.random.default_rng(0)
COEFFICIENTS, POINTS = RANDOM.normal(size=GRID.shape), RANDOM.uniform(size=(40, 3)) * GRID.extent


@pytest.mark.parametrize("derivative", [(0, 0, 0), (1, 0, 0), (0, 1, 1), (0, 0, 2)])
def test_values_and_derivatives_are_those_of_scipy(derivative):
    bases = [
        BSpline(step * np.arange(-3, count + 1), np.eye(count), 3)(POINTS[:, axis], derivative[axis])
        for axis, (step, count) in enumerate(zip(GRID.spacing, GRID.shape, strict=True))
    ]
    expected = np.einsum("ijk,ni,nj,nk->n", COEFFICIENTS, *bases)
    assert splines.at_points(GRID, COEFFICIENTS, POINTS, derivative) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("planes", [slice(None), slice(2, 4), slice(3, 3)])
def test_values_at_the_nodes_are_those_at_their_points(planes):
    nodes = np.stack(np.meshgrid(*map(GRID.nodes, range(3)), indexing="ij"), axis=-1)
    expected = splines.at_points(GRID, COEFFICIENTS, nodes.reshape(-1, 3)).reshape(GRID.node_shape)
    assert splines.at_nodes(COEFFICIENTS, planes) == pytest.approx(expected[planes])


def test_coefficients_on_a_line_give_that_line_and_single_ones_a_constant():
    line = (3 + 0.5 * GRID.knots(2)).reshape(1, 1, -1)
    assert splines.at_points(GRID, line, POINTS) == pytest.approx(3 + 0.5 * POINTS[:, 2])
    assert splines.at_points(GRID, line, POINTS, (1, 0, 0)) == pytest.approx(0)


def test_rows_at_points_pick_their_own_parameter_out_of_the_unknowns():
    layout = CoefficientLayout(GRID, 2, (Parameter(0, "vp"), Parameter(0, BASE), Parameter(1, "delta")))
    unknowns = np.random.default_rng(1).normal(size=(GRID.shape[0], layout.plane))
    for parameter in layout.free:
        expected = splines.at_points(GRID, layout.part(unknowns, parameter), POINTS)
        assert layout.point_rows(parameter, POINTS) @ unknowns.ravel() == pytest.approx(expected)
    assert layout.point_rows(Parameter(1, "vp"), POINTS).nnz == 0
