"""Checks that every rank runs together, against what one process computes from the whole.

They import no kernels, so .ci/other-petsc can run them quickly on other builds of PETSc.
"""

import copy
import functools
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import linalg

from hpc_tomo.base.errors import InputError, NotConverged
from hpc_tomo.parallel import on_scipy
from hpc_tomo.parallel import ranks as ranks_module
from hpc_tomo.parallel.halo import Halo
from hpc_tomo.parallel.node import Node
from hpc_tomo.parallel.operators import Operator
from hpc_tomo.parallel.solvers import distributed_matrix, engine, leading_eigenpairs, least_squares
from hpc_tomo.parallel.start import world


def uneven(ranks, count):
    """The last of several ranks gets nothing."""
    bounds = np.append(np.linspace(0, count, max(ranks.size, 2)).astype(int), count)
    return slice(bounds[ranks.rank], bounds[ranks.rank + 1])


def check_messages(ranks):
    ranks_module.MESSAGE_BYTES = 96  # so that these go in many pieces, as those beyond 2 GiB do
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


class Narrow:
    """A communicator that, as MPI does at 2 GiB, refuses a large message."""

    def __init__(self, communicator):
        self._communicator = communicator

    def __getattr__(self, name):
        def call(*words, **options):
            sizes = [each.nbytes if isinstance(each, np.ndarray) else 0 for each in words]
            assert (len(pickle.dumps(words)) if name.islower() else max(sizes)) < 1000, name
            return getattr(self._communicator, name)(*words, **options)

        return call


def check_no_message_grows_with_the_job(world):
    ranks_module.MESSAGE_BYTES, ranks_module.SHARED_BYTES = 96, 2000
    ranks = copy.copy(world)
    ranks.communicator = Narrow(world.communicator)
    whole, texts = np.arange(900.0).reshape(1, 30, 30), np.array(["é" * 2000, "a"], object)
    for shared in (False, True):
        found = ranks.broadcast((whole, whole.T, texts) if ranks.is_root else None, shared)
        assert all(map(np.array_equal, found, (whole, whole.T, texts)))
    assert ranks.everyone("a" * 2000 * ranks.rank) == ["a" * 2000 * rank for rank in range(ranks.size)]
    assert np.array_equal(ranks.sum(whole), ranks.size * whole)
    assert ranks.join(texts).tolist() == texts.tolist() * ranks.size
    for values in (whole, texts):
        streamed = list(ranks.stream(values))
        assert not ranks.is_root or np.array_equal(np.concatenate(streamed), np.concatenate([values] * ranks.size))
    once = ranks.broadcast(np.zeros(300), shared=True)
    once[ranks.rank] = 1
    ranks.node.barrier()
    assert once.sum() == ranks.size  # each sees what the others wrote


def check_agreement(ranks):
    def fail_on_the_last(kind):
        with ranks.agree():
            if ranks.rank == ranks.size - 1:
                raise kind("only here")

    for kind in (InputError, OSError):
        with pytest.raises(kind, match="only here"):
            fail_on_the_last(kind)


def dense_operator(ranks, whole):
    rows, columns = ranks.share(whole.shape[0]), ranks.share(whole.shape[1])
    return Operator(
        rows.stop - rows.start,
        columns.stop - columns.start,
        lambda x: whole[rows] @ ranks.join(x),
        lambda y: ranks.sum(y @ whole[rows])[columns],
    )


def check_lsqr_stops_where_scipys_does(ranks):
    random = np.random.default_rng(2)
    for scale in (1e-3, 1.0, 1e3):
        whole, target = scale * random.normal(size=(200, 60)) * np.geomspace(1, 5, 60), random.normal(size=200)
        for tolerance in (1e-2, 1e-4):
            _, used = engine(ranks).lsqr(ranks, dense_operator(ranks, whole), target[ranks.share(200)], tolerance, 500)
            assert abs(used - linalg.lsqr(whole, target, atol=tolerance, btol=0)[2]) <= 1


def check_an_eigen_solve_that_gives_up_is_refused(ranks):
    operator = dense_operator(ranks, np.diag(np.append(np.linspace(1, 2, 299), 100)))
    with pytest.MonkeyPatch.context() as patch:
        if engine(ranks) is on_scipy:
            patch.setattr(linalg, "eigsh", functools.partial(linalg.eigsh, maxiter=1))
        else:
            options = engine(ranks).PETSc.Options()
            options["tomo_eps_max_it"] = 1
        with pytest.raises(NotConverged, match="1 of 5 eigenpairs"):
            leading_eigenpairs(ranks, operator, np.ones(operator.columns), 5, 1e-10)
    if engine(ranks) is not on_scipy:
        del options["tomo_eps_max_it"]


def check_ctrl_c_comes_through_a_solver_as_itself(ranks):
    def interrupt(_):
        raise KeyboardInterrupt

    def operator():
        matrix = distributed_matrix(ranks, Operator(40, 40, interrupt, interrupt), None)
        return Operator(40, 40, matrix.apply, matrix.transpose)

    with pytest.raises(KeyboardInterrupt):
        engine(ranks).lsqr(ranks, operator(), np.ones(40), 1e-3, 10)
    with pytest.raises(KeyboardInterrupt):
        leading_eigenpairs(ranks, operator(), np.ones(40), 2, 1e-3)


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


CHECKS = [check for name, check in globals().items() if name.startswith("check_")]

if __name__ == "__main__":
    for check in CHECKS:
        check(world())
    never_closed = distributed_matrix(world(), dense_operator(world(), np.eye(9)), None)
    print("all hold")
