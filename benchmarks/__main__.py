"""Run every benchmark in turn, on an idle machine. At full size that takes about an hour on two cores."""

import argparse
import subprocess
import sys
import time
from dataclasses import dataclass, field

from benchmarks.common import environment, on_ranks


@dataclass(frozen=True)
class Benchmark:
    module: str
    words: list[str] = field(default_factory=list)
    ranks: int | None = None  # None if it starts its own, or uses one core

    def succeeds(self, small: bool) -> bool:
        words, began = ["-m", f"benchmarks.{self.module}", *self.words, *["--small"] * small], time.monotonic()
        print("## python", *words, "\n", flush=True)
        command = on_ranks(self.ranks, *words) if self.ranks else [sys.executable, *words]
        status = subprocess.run(command, env=environment(self.ranks or 1), check=False).returncode
        print(f"({time.monotonic() - began:.0f} s)\n", flush=True)
        return status == 0


def chosen(arguments: argparse.Namespace) -> list[Benchmark]:
    slopes = [arguments.slopes] if arguments.slopes else []
    refraction = [Benchmark("refraction", [arguments.refraction, "--peer", arguments.pygimli])]
    return [
        Benchmark("stages", [*slopes, "--ranks", "1", "2"]),
        Benchmark("growth"),
        Benchmark("kernels", slopes),
        Benchmark("layered_samples"),
        *(refraction if arguments.refraction and not arguments.small else []),
        Benchmark("first_arrivals", ["--peer", arguments.ttcrpy] if arguments.ttcrpy else []),
        *(Benchmark(name, ranks=2) for name in ("layered_vti", "constraints", "volumes", "reading")),
        Benchmark("horizons", ranks=4),
        Benchmark("projection"),
        *map(Benchmark, ("picking", "moveout", "calibration", "scaled_bars", "ring", "random_walk", "waves")),
        Benchmark("scaling", ["--job", *slopes] if slopes else []),
        *map(Benchmark, ("kills", "lost_host", "hosts")),
        Benchmark("large"),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--small", action="store_true", help="only see that each runs")
    parser.add_argument("--slopes", metavar="JOB", help="of isotropic 3D slope picks; default: a synthetic survey")
    parser.add_argument("--refraction", metavar="JOB", help="of 2D first arrivals, to compare with pyGIMLi")
    parser.add_argument("--pygimli", metavar="PYTHON", default=sys.executable, help="an interpreter that has it")
    parser.add_argument("--ttcrpy", metavar="PYTHON", help="an interpreter that has it")
    arguments = parser.parse_args()
    failed = [each.module for each in chosen(arguments) if not each.succeeds(arguments.small)]
    if failed:
        print("failed:", *failed, file=sys.stderr)
    return bool(failed)


sys.exit(main())
