"""Every kind of prior, checked on any number of ranks against one process."""

import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from hpc_tomo.model import pencils
from hpc_tomo.model.physical import unphysical
from hpc_tomo.model.prior.dips import Dips, average_at_knots
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.prior.matern import matern_modes
from hpc_tomo.model.start import start_model
from hpc_tomo.parallel import ranks as ranks_module
from hpc_tomo.parallel.noise import gaussian
from hpc_tomo.parallel.start import world
from hpc_tomo.posterior.hard_places import HardPlaces
from tests.support import SERIAL, VP, job_of, prior_draw

GRID = "[grid]\norigin = [0, 0, 0]\nextent = [1500, 1000, 900]\nspacing = [500, 500, 300]\n"
LENGTHS = "correlation = [900, 1200, 500]"
BASE = 'base = { name = "b", start = 400, sigma = 30, correlation = [900, 700] }\n'
KINDS = {
    "default": f"vp = {{ start = 2000, sigma = 100, {LENGTHS} }}\n{BASE}",
    "one unknown": "vp = { start = 2000, sigma = 100, correlation = [inf, inf, inf] }\n",
    "constant axis": "vp = { start = 2000, sigma = 100, correlation = [inf, 900, 500] }\n",
    "damping": "vp = { start = 2000, damping = 100 }\n",
    "laplacian": f"vp = {{ start = 2000, damping = 100, laplacian = [600, inf, 200] }}\n{BASE}",
    "sigma in depth": f"vp = {{ start = 2000, sigma = {{ top = 50, gradient = 0.1 }}, {LENGTHS} }}\n{BASE}",
    "sigma from a file": f'vp = {{ start = 2000, sigma = "SIGMA", {LENGTHS} }}\n',
    "correlated": f"vp = {{ start = 2000, sigma = 100, {LENGTHS} }}\n"
    f"delta = {{ start = 0, sigma = 0.1, {LENGTHS}, correlated_with = {{ vp = -0.6 }} }}\n",
    "gradient": f"vp = {{ start = 2000, sigma = 100, correlation = [900, 900, inf], gradient_sigma = 0.2 }}\n{BASE}"
    "[[layer]]\nvp = { start = 2500, sigma = 90, correlation = [inf, inf, inf], gradient_sigma = 0.1 }\n",
    "following": f'vp = {{ start = 2000, sigma = 100, {LENGTHS}, follow = "picks" }}\n{BASE}',
}


def write_sigma(folder):
    (folder / "sigma.csv").write_text("x,sigma\n0,50\n1500,200\n")


def prior_of(kind, folder, ranks=SERIAL):
    layers = "[[layer]]\n" + KINDS[kind].replace("SIGMA", (folder / "sigma.csv").as_posix())
    job = job_of(3, layers, grid=GRID)
    layout = start_model(job, ranks).layout
    slopes = np.broadcast_to([0.2, -0.1], (*layout.grid.shape, 2))
    return Prior(job, layout, ranks, {("picks",): Dips(layout.grid, slopes)})


def check(kind, folder, ranks):
    prior, alone = prior_of(kind, folder, ranks), prior_of(kind, folder)
    own = prior.unknowns.coefficients
    every_w = gaussian(1, "w", np.arange(prior.size), range(3))
    w, unknowns = every_w[prior.indices], gaussian(1, "m", own, range(3))
    moved = prior.root(w)
    assert moved == pytest.approx(alone.root(every_w)[own], abs=1e-8)
    assert prior.root(w[:, 0]) == pytest.approx(moved[:, 0])
    assert ranks.dot(moved, unknowns) == pytest.approx(ranks.dot(w, prior.root_transpose(unknowns)))
    assert ranks.dot(prior.whiten(unknowns), w) == pytest.approx(ranks.dot(unknowns, prior.whiten_transpose(w)))
    assert prior.root(prior.whiten(moved)) == pytest.approx(moved, abs=1e-5)
    if kind != "following":  # whose root has more columns than rows
        assert prior.whiten(moved) == pytest.approx(w, abs=1e-7)
    every_m = gaussian(1, "m", np.arange(prior.layout.size), range(3))
    assert prior.whiten(unknowns) == pytest.approx(alone.whiten(every_m)[prior.indices], rel=1e-5, abs=1e-6)
    single = prior.root_transpose(prior.root(w.astype(np.float32)))
    assert single.dtype == np.float32
    assert ranks.norm(single - prior.root_transpose(moved)) < 1e-5 * ranks.norm(single)
    coarse = prior.layout.free[:1], (1500, 1000, 900)
    assert (prior.modes_of(*coarse) == alone.modes_of(*coarse)[prior.indices]).all()


def check_sharing(ranks):
    lengths = "correlation = [900, 900, 500]"
    for more in ("", f"delta = {{ start = 0, sigma = 3, {lengths} }}\ntilt = {{ start = 20 }}\n"):
        job = job_of(3, f"[[layer]]\nvp = {{ start = 2000, sigma = 100, {lengths} }}\n{more}{BASE}", grid=GRID)
        start, change = start_model(job, ranks), (alone := prior_draw(job, 3)).update.ravel()
        together = start.held_together(ranks).moved_together(
            ranks, change[pencils.Pencils(start.layout, ranks).numbers]
        )
        assert (together.medium.fields == alone.medium.fields).all()
        assert unphysical(together, ranks) == unphysical(alone)
        assert (unphysical(alone) is None) == (not more)
        planes = ranks.share(start.grid.node_shape[0])
        assert together.at_nodes(VP, planes) == pytest.approx(alone.at_nodes(VP)[planes])


def check_link(ranks):
    """About a start that varies from node to node, so that a coefficient's scale depends on its neighbours."""
    vp = f'vp = {{ start = 2000, sigma = 100, {LENGTHS}, distribution = "lognormal", nmo = true }}\n'
    job = job_of(3, f"[[layer]]\n{vp}delta = {{ start = 0.1, sigma = 0.03, {LENGTHS} }}\n{BASE}")
    start = start_model(job)
    rough = start.starts[VP] * np.random.default_rng(0).uniform(0.8, 1.2, start.grid.shape)
    start = replace(start, starts={**start.starts, VP: rough})
    prior, alone = (Prior(job, start.layout, each).about(start) for each in (ranks, SERIAL))
    w, own = gaussian(1, "w", np.arange(prior.size), range(2)), prior.unknowns.coefficients
    assert prior.change(start, w[prior.indices]) == pytest.approx(alone.change(start, w)[own])
    assert prior.root(w[prior.indices]) == pytest.approx(alone.root(w)[own])


def check_hard_places(ranks):
    job = job_of(3)
    start, random = start_model(job), np.random.default_rng(0)
    points, values = random.random((30, 3)) * start.grid.extent, random.random((30, 1))
    modes, steps = matern_modes([*start.grid.shape[:2], 1], [3, 3, np.inf]), []
    for each in (ranks, SERIAL):
        prior, own = Prior(job, start.layout, each), each.share(30)
        sizes = prior.pencils.cut(average_at_knots(start.grid, points[own], values[own], 1.5, each, False)[..., 0])
        steps.append(HardPlaces(SimpleNamespace(model=start, prior=prior), sizes, modes).steps(1, range(2)))
    assert steps[0] == pytest.approx(steps[1][Prior(job, start.layout, ranks).indices], rel=1e-6, abs=1e-6)


def check_messages(folder, ranks):
    """A rank trades only along its two lines of the rectangle."""
    prior = prior_of("default", folder, ranks)
    before = ranks.messages_sent
    prior.root(np.ones(len(prior.indices)))
    assert ranks.messages_sent - before == sum(prior.pencils.counts) - 2


if __name__ == "__main__":
    everyone, given, ranks_module.SHARED_BYTES = world(), Path(sys.argv[1]), 1000
    for counts in ((4, 1), (2, 2)):
        pencils.arrangement = lambda size, *_, counts=counts: counts if size > 1 else (1, 1)
        for each in KINDS:
            check(each, given, everyone)
        check_sharing(everyone)
        check_link(everyone)
        check_hard_places(everyone)
        check_messages(given, everyone)
    ranks_module.MESSAGE_BYTES = 96  # a trade that MPI cannot count goes in pieces
    check("default", given, everyone)
    print("all hold")
