"""Run by test_tables.py under mpiexec."""

import sys
from pathlib import Path

import h5py
import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.files.tables import delimited
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.parallel.start import world

ranks, folder = world(()), Path(sys.argv[1])
delimited.HEAD_BYTES = delimited.BLOCK_BYTES = 400
rows = "".join(f"{k};{k},5;{'x' if k == 290 else k}\r\n" + "\r\n" * (k % 5 == 0) for k in range(300))
if ranks.is_root:
    (folder / "long.csv").write_bytes(f"Title\r\nsx;t;tag\r\n{rows}".encode("utf-16"))
    (folder / "short.csv").write_text("sx,t,well\n1,2,a\n")
    (folder / "bad.csv").write_bytes(f"sx;t;tag\r\n{rows}1;2;3;4\r\n".encode())
    with h5py.File(folder / "picks.h5", "w") as file:
        file["sx"], file["t"] = np.arange(10.0), np.ones(10)
ranks.everyone(None)

for name in ("long.csv", "short.csv", "picks.h5"):
    part, whole = (read_table(TableFile(file=folder / name), ["sx", "t"], each) for each in (ranks, Ranks()))
    assert part.total == whole.total
    assert len(part) <= 0.5 * whole.total + 1
    assert list(ranks.join(part.rows)) == list(whole.rows)
    assert list(ranks.join(part.lines)) == list(whole.lines)
    assert all(list(ranks.join(part.columns[key])) == list(values) for key, values in whole.columns.items())

message = ""
try:
    read_table(TableFile(file=folder / "bad.csv"), ["sx", "t"], ranks)
except InputError as error:
    message = str(error)
assert "line 362: has 4 values" in message
assert not {"xtgeo", "segyio"} & set(sys.modules)
ranks.everyone(None)
if ranks.is_root:
    print("agreed")
