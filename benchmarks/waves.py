"""Depth errors and their bars on wave-equation gathers, from `pick`, `init` and `run` with no edits."""

import argparse
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from tests.waves.earths import Earth
from tests.waves.survey import Survey, lattice
from tests.waves.trial import trial


@dataclass(frozen=True)
class Case:
    survey: Survey
    medium: str | None = "isotropic"  # as told to `init`
    levels: tuple[int, ...] = (700, 1200, 1700)  # of the horizons, in m
    scored: tuple[float, float] = (2100, 4500)  # m along x, and along y


SEA = Earth((2100, 6300), seed=0, step=12.5, water=240)
STREAMER = Survey(SEA, lattice(range(2350, 6301, 50)), lattice(range(-100, -2351, -25)), 2.1, 15, towed=True)
LAND = replace(
    STREAMER,
    earth=replace(SEA, water=0, size=(2100, 6900)),
    shots=lattice(range(1800, 5101, 50)),
    receivers=lattice(np.setdiff1d(range(-1800, 1801, 25), [-25, 0, 25])),
    statics=0.003,
)
AREAL = Survey(
    Earth((1100, 2000, 2000), seed=0, step=20, lens=100),
    shots=lattice(*[range(440, 1561, 160)] * 2),
    receivers=lattice(*[range(0, 2001, 100)] * 2),
    seconds=1.3,
    frequency=13,
    sponge=18,
)
CASES = {
    "marine": Case(STREAMER),
    "fast-bed": Case(replace(STREAMER, earth=replace(SEA, fast_bed=800))),
    "multiples": Case(replace(STREAMER, free_surface=True)),
    "anisotropic": Case(replace(STREAMER, earth=replace(SEA, delta=0.08)), medium=None),
    "land": Case(LAND),
    "3d": Case(AREAL, levels=(600, 900), scored=(700, 1300)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; default: all")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3], help="the 3D case takes the first alone")
    parser.add_argument("--small", action="store_true")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the surveys here, and use them again")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    rows, covered = [], []
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.cases or (["marine"] if arguments.small else CASES):
            case = CASES[name]
            for seed in arguments.seeds[: 1 if arguments.small or case.survey is AREAL else None]:
                folder = Path(arguments.keep or scratch, f"{name}-{seed}")
                folder.mkdir(parents=True, exist_ok=True)
                (folder / "job.toml").unlink(missing_ok=True)
                survey = replace(case.survey, earth=replace(case.survey.earth, seed=seed))
                score = trial(survey, case.levels, case.scored, folder, case.medium)
                shares = [f"{share:.0%}" for share in (score.covered, score.mapped)]
                rows.append([name, seed, score.error_percent, score.std_percent, *shares])
                covered.append(score.covered)
    print_table(
        ["earth", "seed", "rms error (% of depth)", "median std (%)", "inside the 95% interval", "mapped"], rows
    )
    print(f"On average the 95% intervals hold {np.mean(covered):.0%} of the true depths.")


if __name__ == "__main__":
    main()
