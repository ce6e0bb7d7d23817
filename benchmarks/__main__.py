"""Run every benchmark in turn, on an idle machine: python -m benchmarks [--small]. It takes about half an hour.

benchmarks.refraction needs a job and its peer, so it is run on its own.
"""

import subprocess
import sys

from benchmarks.common import environment, on_ranks

# Each with the ranks that it is started on; those with None start their own, or use one core.
BENCHMARKS = {
    "stages": None,
    "kernels": None,
    "first_arrivals": None,
    "layered_vti": 2,
    "constraints": 2,
    "volumes": 2,
    "reading": 2,
    "picking": None,
    "moveout": None,
    "calibration": None,
    "scaling": None,
    "kills": None,
    "large": None,
}


def main() -> int:
    failed = []
    for name, ranks in BENCHMARKS.items():
        print(f"## {name}\n", flush=True)
        words = ["-m", f"benchmarks.{name}", *sys.argv[1:]]
        command = on_ranks(ranks, *words) if ranks else [sys.executable, *words]
        if subprocess.run(command, env=environment(ranks or 1), check=False).returncode:
            failed.append(name)
    if failed:
        print("failed:", *failed, file=sys.stderr)
    return bool(failed)


sys.exit(main())
