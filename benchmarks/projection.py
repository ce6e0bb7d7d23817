"""The memory and messages of a large survey on many ranks, projected from the rays of one rank's share of its picks.

The survey is 25 × 25 × 5 km, on cells of 50 × 50 × 25 m, with four horizons that have a point every 25 m. The rank's
picks have their midpoints in a square of the map. They are traced in a part of the grid that holds all their rays.
"""

import argparse
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import SIGMA_P, SIGMA_T, print_table
from hpc_tomo.base.arrays import Integers
from hpc_tomo.files.tables.reading import Table
from hpc_tomo.inversion.packed import pack
from hpc_tomo.job.reading import Job, parse_job
from hpc_tomo.model.grid import Grid
from hpc_tomo.model.pencils import Pencils
from hpc_tomo.model.spread_rows import distinct
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.slopes import slopes_from
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.synthetic.slopes import random_picks
from hpc_tomo.workflow.sizing import Size

WIDTH, PART, HORIZONS, HORIZON_POINTS = 25_000, 9_000, 4, 1001**2
RANKS, PER_MACHINE, PICKS_AT_ONCE = 1024, 64, 500


def job_of(width: int, coarser: int) -> Job:
    spacing, start = [each * coarser for each in (50, 50, 25)], "{ top = 1750, gradient = 0.55 }"
    text = f"""
        grid = {{ origin = [0, 0, 0], extent = [{width}, {width}, 5000], spacing = {spacing} }}
        layer = [{{ vp = {{ start = {start}, sigma = 200, correlation = [1200, 1200, 700] }} }}]
        data = [{{ kind = "slopes", file = "picks.csv", sigma_t = {SIGMA_T}, sigma_p = {SIGMA_P} }}]
        uncertainty = {{ samples = 200, rank = 300 }}"""
    return parse_job(text, Path("job.toml"))


def one_rank(job: Job, picks: int) -> tuple[Size, Integers]:
    """The size of its picks in the part of the grid, as `check` estimates it, and the coefficients that they touch."""
    model, random, alone = start_model(job), np.random.default_rng(0), Ranks()
    frame = random_picks(model, picks, random).filter(regex="^(?!true_)").copy()
    for axis in "xy":  # the model is the same everywhere on the map, so a pick can be moved
        ends = [f"s{axis}", f"r{axis}"]
        middles = PART / 2 + WIDTH / math.sqrt(RANKS) * random.uniform(-0.5, 0.5, picks)
        frame[ends] = frame[ends].add(middles - frame[ends].mean(axis=1), axis=0)
    lines = np.arange(picks)
    table = Table(Path("picks.csv"), {name: frame[name].to_numpy() for name in frame}, lines, lines + 2, picks)
    size = Size.of_model(job).with_rays([slopes_from(table, job.data[0], model, alone)], model, alone)
    touched, nonzeros, packed = np.empty(0, int), 0, 0
    for first in range(0, picks, PICKS_AT_ONCE):
        run = table.take(lines[first : first + PICKS_AT_ONCE])
        data = slopes_from(replace(run, total=len(run)), job.data[0], model, alone)
        rows = data.linearise(model, data.predict(model))
        touched = distinct(np.concatenate([touched, rows.columns]))
        nonzeros, packed = nonzeros + rows.values.size, packed + pack(rows).entry_bytes
    return replace(size, nonzeros=nonzeros, packed_bytes=packed), touched


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picks", type=int, default=10_000_000, help="of the whole survey")
    parser.add_argument("--small", action="store_true")
    arguments = parser.parse_args()
    coarser, picks = (10, 100_000) if arguments.small else (1, arguments.picks)
    part_job, job = job_of(PART, coarser), job_of(WIDTH, coarser)
    part, touched = one_rank(part_job, picks // RANKS)
    grid, part_grid = Grid.from_spec(job.grid), Grid.from_spec(part_job.grid)
    size = replace(
        Size.of_model(job),
        picks=picks,
        nonzeros=part.nonzeros * RANKS,
        packed_bytes=part.packed_bytes * RANKS,
        reach=part.reach * part_grid.shape[0] / grid.shape[0],
        map_nodes=HORIZONS * HORIZON_POINTS,
        largest_map=HORIZON_POINTS,
    )
    many = Ranks()
    many.size = RANKS
    pencils = Pencils(replace(start_model(part_job).layout, grid=grid), many)
    x, y, z = np.unravel_index(touched, part_grid.shape)
    margin = (grid.shape[0] - part_grid.shape[0]) // 2
    places = pencils.places(np.ravel_multi_index((x + margin, y + margin, z), grid.shape))
    owners, partners = len(np.unique(np.searchsorted(pencils.bounds, places, "right"))), sum(pencils.counts) - 2
    without_maps = replace(size, map_nodes=0, largest_map=0)
    least, own = size.least_bytes(RANKS, PER_MACHINE), int(np.diff(pencils.bounds).max())
    print(f"PROJECTION, not a measurement: {size.unknowns:,} unknowns and {picks:,} picks on {RANKS:,} ranks")
    rows = [
        ["counted: million non-zeros", part.nonzeros / 1e6],
        ["counted: million unknowns that its rays touch", len(touched) / 1e6],
        ["  as `check` takes them to be", size.touched(RANKS) / 1e6],
        ["counted: million unknowns that it owns, at most", own / 1e6],
        ["counted: ranks that own what it touches", owners],
        ["messages for a product with the Hessian, if all are alike", 2 * (partners + owners)],
        ["MB sent for it, in double precision", 8 * (2 * len(touched) + 4 * own) / 1e6],
        ["GB in all", size.plan(RANKS, PER_MACHINE)[0] / 1e9],
        ["  of which the Jacobian", part.packed_bytes / 1e9],
        ["  horizons", (least - without_maps.least_bytes(RANKS, PER_MACHINE)) / 1e9],
        [f"  its part of what the {PER_MACHINE} ranks of a machine share", size.shared_bytes() / PER_MACHINE / 1e9],
    ]
    print_table(["a rank's", "count"], rows)


if __name__ == "__main__":
    main()
