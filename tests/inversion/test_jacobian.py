import numpy as np
import pytest

from hpc_tomo.inversion.held_rows import RowSource, stack
from hpc_tomo.inversion.jacobian import Jacobian
from hpc_tomo.model.unknowns import Unknowns
from hpc_tomo.rays.rows import Rows
from tests.support import SERIAL, as_csr

WIDTH = 40


@pytest.fixture(params=[("packed", np.inf), ("traced", 1500)], ids=lambda each: each[0])
def pair(request, monkeypatch):
    """A Jacobian of two data sets, with one and two components and rows from empty to full; and the same, dense."""
    random, parts, dense = np.random.default_rng(0), [], []
    for components, picks in ((2, 30), (1, 17)):
        pattern = random.random((picks, WIDTH)) < np.linspace(-0.1, 1.1, picks)[:, None]
        pattern[:, 5] = False
        values = (random.normal(size=(picks, WIDTH, components)) * pattern[..., None]).astype(np.float32)
        starts = np.concatenate([[0], pattern.sum(axis=1).cumsum()])
        parts.append(Rows(starts, np.nonzero(pattern)[1].astype(np.int32), values[pattern]))
        dense.append(values.transpose(2, 0, 1).reshape(-1, WIDTH))
    monkeypatch.setattr(SERIAL, "room", request.param[1])
    monkeypatch.setattr("hpc_tomo.inversion.held_rows.PICKS_AT_ONCE", 7)
    sources = [RowSource(len(rows.starts) - 1, rows.values.shape[1], rows.take) for rows in parts]
    jacobian = Jacobian(Unknowns(SERIAL, np.array([0, WIDTH])), sources, [random.random(30), random.random(17)])
    assert jacobian.storage == request.param[0]
    assert jacobian.own_rows().toarray() == pytest.approx(np.vstack(dense))
    assert as_csr(parts, WIDTH).toarray() == pytest.approx(np.vstack(dense))
    return jacobian, jacobian.row_weights[:, None] * np.vstack(dense)


def test_products_with_a_vector_match_dense_algebra(pair):
    jacobian, dense = pair
    x, y = np.linspace(-1, 2, WIDTH), np.cos(np.arange(len(dense)))
    assert jacobian.apply(x) == pytest.approx(dense @ x)
    assert jacobian.transpose(y) == pytest.approx(dense.T @ y)
    assert jacobian.normal(x) == pytest.approx(dense.T @ dense @ x)
    assert jacobian.column_squares() == pytest.approx((dense**2).sum(axis=0), rel=1e-5)
    assert jacobian.hits() == pytest.approx((dense[30:] != 0).sum(axis=0))


@pytest.mark.parametrize("width", [1, 16, 37, 64, 100])
def test_products_with_a_block_match_dense_algebra(pair, width):
    jacobian, dense = pair
    random = np.random.default_rng(1)
    block, sent = (
        random.normal(size=(WIDTH, width)),
        [random.normal(size=(*shape, width)) for shape in ((30, 2), (17, 1))],
    )
    stacked = np.column_stack([stack([each[..., k] for each in sent]) for k in range(width)])
    assert jacobian.normal_block(block) == pytest.approx(dense.T @ dense @ block, abs=1e-4)
    assert jacobian.transpose_block(width, sent.__getitem__) == pytest.approx(dense.T @ stacked, abs=1e-4)
