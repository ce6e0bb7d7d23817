"""From a survey to horizons' depths with no edits to the job, and how far they are from the truth."""

import contextlib
import io
from dataclasses import dataclass

import h5py
import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

from hpc_tomo.cli import main
from tests.waves.survey import lattice

MARGIN = 300.0  # m of a horizon's times beyond the places that are scored


@dataclass(frozen=True)
class Score:
    """Each is (horizon, place), in m; NaN where a horizon was not mapped."""

    depths: np.ndarray
    errors: np.ndarray
    stds: np.ndarray

    @property
    def mapped(self):
        return np.isfinite(self.errors + self.stds).mean()

    @property
    def error_percent(self):
        return 100 * np.sqrt(np.nanmean((self.errors / self.depths) ** 2))

    @property
    def std_percent(self):
        return 100 * np.nanmedian(self.stds / self.depths)

    @property
    def covered(self):
        """The share of the true depths inside the 95% intervals."""
        return np.mean(np.abs(self.errors) <= 1.96 * self.stds)


def _command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as said:
        assert main([str(word) for word in words]) == 0, said.getvalue()


def trial(survey, levels, scored, folder, medium=None):
    """Run `pick`, `init` and `run` in a folder, and score the beds at these levels from `scored[0]` to `[1]` m."""
    earth, names = survey.earth, ["x", "y"][: survey.shots.shape[1]]
    if not (folder / "shots.sgy").exists():
        survey.write(folder / "shots.sgy")
    _command("pick", folder / "shots.sgy", "--output", folder / "picks.csv")
    _command("init", folder / "picks.csv", *(["--medium", medium] if medium else []))
    interpreted = lattice(*[np.arange(scored[0] - MARGIN, scored[1] + MARGIN + 1, 50)] * len(names))
    with (folder / "job.toml").open("a") as job:
        for level in levels:
            times = pd.DataFrame(interpreted, columns=names).assign(t=earth.zero_offset_time(level, interpreted))
            times.to_csv(folder / f"bed{level}.csv", index=False)
            job.write(f'\n[[horizon]]\nname = "bed{level}"\nfile = "bed{level}.csv"\n')
    _command("run", folder / "job.toml", "--output", folder / "results")

    places = lattice(*[np.arange(scored[0], scored[1] + 1, 100)] * len(names))
    with h5py.File(folder / "results" / "results.h5") as results:

        def at_places(level, field):
            group = results[f"horizons/bed{level}"]
            axes = [group[name][:] for name in names]
            return RegularGridInterpolator(axes, group[field][:], bounds_error=False)(places)

        found, stds = (np.array([at_places(level, field) for level in levels]) for field in ("z", "z_std"))
    depths = np.array([earth.true_depth(level, places) for level in levels])
    return Score(depths, found - depths, stds)
