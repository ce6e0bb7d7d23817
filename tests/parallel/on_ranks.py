"""Checks that every rank runs together, against what one process computes from the whole."""

import numpy as np
import pytest
from scipy import sparse

from hpc_tomo.base.errors import InputError
from hpc_tomo.parallel import ranks as ranks_module
from hpc_tomo.parallel.halo import Halo
from hpc_tomo.parallel.node import Node
from hpc_tomo.parallel.operators import Operator
from hpc_tomo.parallel.solvers import distributed_matrix, leading_eigenpairs, least_squares
from hpc_tomo.parallel.start import world


def uneven(ranks, count):
    """The last of several ranks gets nothing."""
    bounds = np.append(np.linspace(0, count, max(ranks.size, 2)).astype(int), count)
    return slice(bounds[ranks.rank], bounds[ranks.rank + 1])


def check_messages(ranks):
    ranks_module.MESSAGE_BYTES = 100  # so that these go in many pieces, as those beyond 2 GiB do
    whole = np.random.default_rng(0).normal(size=(101, 3))
    mine = whole[uneven(ranks, 101)]
    assert np.array_equal(ranks.join(mine), whole)
    streamed = list(ranks.stream(mine))
    assert not ranks.is_root or np.array_equal(np.concatenate(streamed), whole)
    destination = np.arange(101) % ranks.size
    assert np.array_equal(ranks.route(mine, destination[uneven(ranks, 101)]), whole[destination == ranks.rank])
    shares = [0.0, 0.1, 0.5, 1.0]
    assert np.array_equal(ranks.quantiles(mine[:, 0], shares), np.quantile(whole[:, 0], shares, method="inverted_cdf"))
    assert np.isnan(ranks.median(np.array([np.nan])))
    needed = np.arange(ranks.rank, 101, 2)
    halo = Halo(ranks, needed, ranks.split(101))
    assert np.array_equal(halo.fetch(whole[ranks.share(101)]), whole[needed])
    assert np.array_equal(
        ranks.join(halo.add_back(np.ones(len(needed)))), np.bincount(ranks.join(needed), minlength=101)
    )


def check_agreement(ranks):
    def fail_on_the_last():
        with ranks.agree():
            if ranks.rank == ranks.size - 1:
                raise InputError("only here")

    with pytest.raises(InputError, match="only here"):
        fail_on_the_last()


def check_solvers(ranks):
    random = np.random.default_rng(1)
    whole = random.normal(size=(300, 120)) * (random.random((300, 120)) < 0.2) * np.geomspace(1, 30, 120)
    rows, columns, target = uneven(ranks, 300), ranks.share(120), random.normal(size=300)
    own = columns.stop - columns.start
    by_hand = Operator(
        rows.stop - rows.start,
        own,
        lambda x: whole[rows] @ ranks.join(x),
        lambda y: ranks.sum(y @ whole[rows])[columns],
    )
    matrix = distributed_matrix(ranks, by_hand, lambda: sparse.csr_array(whole[rows]))
    operator = Operator(rows.stop - rows.start, own, matrix.apply, matrix.transpose)
    x, _ = least_squares(ranks, operator, target[rows], 1e-10, 2000)
    assert ranks.join(x) == pytest.approx(np.linalg.lstsq(whole, target, rcond=None)[0], abs=1e-7)

    def normal(x):
        return matrix.transpose(matrix.apply(x))

    exact, vectors = np.linalg.eigh(whole.T @ whole)
    for count in (10, 100):
        values, found = leading_eigenpairs(ranks, Operator(own, own, normal, normal), np.ones(own), count, 1e-10)
        assert values == pytest.approx(exact[::-1][:count])
        assert np.abs(np.sum(ranks.join(found) * vectors[:, ::-1][:, :count], axis=0)) == pytest.approx(1)
    matrix.close()


def check_shared_arrays(ranks):
    """On one machine, and with the ranks grouped as two."""
    for node in (ranks.node, Node(ranks.communicator, group=ranks.rank % 2)):
        mine, arrays = uneven(ranks, 60), []
        for turn in range(6):
            arrays = [*arrays[-1:], node.assemble((6, 10), mine.start, np.arange(60.0)[mine] + turn)[1:]]
            assert [array[0, 0] for array in arrays] == [9 + turn, 10 + turn][-len(arrays) :]
            assert np.array_equal(arrays[-1].ravel(), np.arange(10, 60) + turn)
        assert len(node._windows) <= 3
        single = node.assemble((60,), mine.start, np.arange(60, dtype=np.float32)[mine])
        assert (single.dtype, single.tolist()) == (np.float32, list(range(60)))
    written = ranks.node.zeros((ranks.size,))
    written[ranks.rank] = 1
    ranks.node.barrier()
    assert written.all()


CHECKS = [check_shared_arrays, check_messages, check_agreement, check_solvers]

if __name__ == "__main__":
    for check in CHECKS:
        check(world())
    print("all hold")
