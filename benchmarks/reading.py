"""Time and memory to read 3D slope picks from CSV and from HDF5. Run it alone or under mpiexec."""

import argparse
import io
import resource
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.job.tables import TableFile
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.parallel.start import world

NAMES = ("sx", "sy", "sz", "rx", "ry", "rz", "t", "psx", "psy", "prx", "pry")
DISTINCT = 50_000  # rows, which the files repeat: formatting numbers takes far longer than reading them


def _rows() -> Floats:
    random = np.random.default_rng(1)
    ends = random.uniform([430_000, 6_470_000, 0] * 2, [450_000, 6_490_000, 20] * 2, (DISTINCT, 6))
    return np.column_stack([ends, random.uniform(0.3, 4, DISTINCT), random.normal(0, 2e-4, (DISTINCT, 4))])


def _write(path: Path, count: int, typed: bool) -> None:
    """`typed` is as a European spreadsheet would save it, with a remark among the rows."""
    rows = _rows()
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            for name, column in zip(NAMES, rows.T, strict=True):
                file[name] = np.tile(column, count // DISTINCT)
        return
    buffer = io.StringIO()
    np.savetxt(buffer, rows, ["%.2f"] * 6 + ["%.6f"] + ["%.5e"] * 4, ",")
    header, body = ",".join(NAMES) + "\n", buffer.getvalue()
    if typed:
        header, body = (text.translate(str.maketrans(",.", ";,")) for text in (header, "# next line\n" + body))
    with path.open("w", newline="\r\n" if typed else "\n") as text:
        text.writelines([header, *[body] * (count // DISTINCT)])


def _measure(path: Path, count: int, typed: bool, ranks: Ranks) -> None:
    if ranks.is_root:
        _write(path, count, typed)
    ranks.everyone(None)
    start, start_cpu = time.perf_counter(), time.process_time()
    table = read_table(TableFile(file=path), NAMES, ranks)
    seconds, cpu = ranks.max(time.perf_counter() - start), ranks.sum(time.process_time() - start_cpu)
    assert table.total == count
    assert np.allclose(table.columns["t"][:1000], _rows()[table.rows[:1000] % DISTINCT, 6], atol=1e-6)
    most, peak = ranks.max(len(table)), ranks.max(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    if ranks.is_root:
        size = path.stat().st_size / 1e6
        print(
            f"{path.name:<16}{count:>12,}{size:>8,.0f}{seconds:>9.1f}{cpu:>8.1f}{most:>14,}{peak:>10,.0f}", flush=True
        )
        path.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a smoke run")
    most, ranks = 500_000 if parser.parse_args().small else 10_000_000, world(())
    with tempfile.TemporaryDirectory() as own:
        folder = Path(ranks.broadcast(own))
        if ranks.is_root:
            print(f"ranks: {ranks.size}. The peak is that of the largest rank so far.")
            print(f"{'file':<16}{'picks':>12}{'MB':>8}{'seconds':>9}{'CPU':>8}{'most on a rank':>15}{'peak MB':>9}")
        for name, count in (
            ("clean.csv", most // 10),
            ("semicolons.csv", most // 10),
            ("clean.csv", most),
            ("picks.h5", most),
        ):
            _measure(folder / name, count, name == "semicolons.csv", ranks)
        ranks.everyone(None)


if __name__ == "__main__":
    main()
