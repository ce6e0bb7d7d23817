"""Run by test_on_ranks.py under mpiexec: what an interpreter gives is read alike by any number of ranks."""

import gzip
import sys
from pathlib import Path

import numpy as np

from hpc_tomo.files.tables import delimited
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.interpretation.horizons.migration import read_horizon
from hpc_tomo.job.reading import parse_job
from hpc_tomo.model.start import start_model
from hpc_tomo.observations import markers, slopes
from hpc_tomo.observations.crooked import straightened
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.parallel.start import world

ranks, folder = world(()), Path(sys.argv[1])
delimited.HEAD_BYTES = delimited.BLOCK_BYTES = 400
JOB = """
grid = { origin = [0, 0], extent = [4000, 2000], spacing = [400, 250], line = [[0, 0], [1, 0]] }
layer = [{ vp.start = 2000 }]
data = [
  { kind = "markers", file = "tops.csv", deviation = "paths.csv", kb = 20 },
  { kind = "direct", file = "log.csv", columns.slowness = "DT", well = [900, 0], kb = 20 },
  { kind = "slopes", file = "picks.csv.gz", below = { sz = "hill.csv", rz = "hill.csv" } },
]
horizon = [
  { name = "top", file = "top.csv", migration.vp = "rms.csv" },
  { name = "base", file = "top.csv", domain = "depth", columns.z = "depth", migration.vp = "v.csv" },
]
"""
FILES = {
    "tops.csv": "well,name,md\nA,TOP,500\nA,Sea,30\nB,Bsae,700\n",  # the last rank keeps no row
    "paths.csv": "well,md,x,y,inc,azi\nA,0,100,0,0,0\nA,900,150,0,6,90\n",
    "log.csv": "md,DT (us/m)\n" + "".join(f"{k},{500 - k / 9}\n" for k in range(100, 900, 5)),
    "hill.csv": "x,z\n0,5\n2000,40\n",
    "top.csv": "x,t,depth\n" + "".join(f"{x},{0.8 + x / 2e4},{800 + x / 20}\n" for x in range(1000, 3000, 100)),
    "rms.csv": "x,t,vrms\n0,1,1900\n4000,1,2300\n",
    "v.csv": "z,vp\n0,1800\n2000,2600\n",
}
PICKS = "".join(f"{x},{np.sin(x)},{x + 900},{x % 170},1,-1e-4,2e-4\n" for x in range(0, 2000, 20))
if ranks.is_root:
    for name, text in FILES.items():
        (folder / name).write_text(text)
    (folder / "picks.csv.gz").write_bytes(gzip.compress(f"sx,sy,rx,ry,t,psx,prx\n{PICKS}".encode()))
ranks.everyone(None)
job = parse_job(JOB, folder / "job.toml")
model = start_model(job)

for spec in job.data:
    names = markers.COLUMNS if spec.kind == "markers" else slopes.COLUMNS
    part, whole = (straightened(read_table(spec, names, each), model.grid, each) for each in (ranks, Ranks()))
    assert (part.total, part.notes, part.warnings) == (whole.total, whole.notes, whole.warnings)
    assert whole.notes or whole.warnings
    assert list(ranks.join(part.rows)) == list(whole.rows)
    for name, values in whole.columns.items():
        compare = np.testing.assert_equal if values.dtype.hasobject else np.testing.assert_allclose
        compare(ranks.join(part.columns[name]), values)
for spec in job.horizon:
    shared, alone = (read_horizon(spec, model, each).migrate(model).points for each in (ranks, Ranks()))
    assert np.isfinite(alone).all()
    np.testing.assert_allclose(ranks.join(shared), alone)
if ranks.is_root:
    print("agreed")
