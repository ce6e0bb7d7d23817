"""
Clapp: realisations of the picking
==================================

Pick the residual move-out several ways, then invert and migrate each, to see how far the image depends on the picking.
"""

# %%
# Shot gathers over an anticline
# ------------------------------
import contextlib
import io
import tempfile
from importlib.metadata import entry_points
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import hpc_tomo
from hpc_tomo import Acquisition

# The steps image and gamma are commands. This is hpc-tomo as a shell runs it, without starting Python again each time.
command = entry_points(group="console_scripts")["hpc-tomo"].load()
scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
grid = {"origin": [0, 0], "extent": [4000, 1500], "spacing": [400, 250]}
earth = {"grid": grid, "layer": [{"vp": {"start": {"top": 2000, "gradient": 0.5}}}]}
beds = [lambda x, z=z: z * (1 - 0.12 * np.exp(-(((x - 2000) / 700) ** 2))) for z in (500, 750, 1000, 1250)]
line = Acquisition.towed(Acquisition.lattice(range(100, 2601, 50), 0), Acquisition.lattice(range(50, 1301, 50), 0))
picks = hpc_tomo.write_gathers(folder / "shots.sgy", earth, beds, line, frequency=20, noise=0.3)

# %%
# Migrate in a start model that is 8% slow
# ----------------------------------------
# A run with no iterations stores that model. It needs some data, and any will do.
vp = {"start": {"top": 1840, "gradient": 0.46}, "sigma": 200, "correlation": [2000, 1200]}
job = {"grid": grid, "layer": [{"vp": vp}], "uncertainty": {"samples": 0}}


def migrated(name, data, iterations):
    hpc_tomo.run(job | {"data": [data], "inversion": {"iterations": iterations}}, folder / name, quiet=True)
    section = ["--section", "800", "3200", "--step", "40", "8"]
    with contextlib.redirect_stdout(io.StringIO()):
        command(["image", str(folder / name), str(folder / "shots.sgy"), *section])
    return folder / name / "image/image.h5"


first = migrated("start", {"kind": "slopes", "file": picks[::50], "sigma_t": 0.002, "sigma_p": 4e-6}, 0)

# %%
# Pick, invert and migrate again, three ways
# ------------------------------------------
# The paper branches five ways at each of two such rounds. For another round, pick on a branch's image, and name that
# branch as ``model``.
_, panels = plt.subplots(3, 3, figsize=(10, 7), sharex=True, sharey=True, layout="constrained")
for number, column in enumerate(panels.T, 1):
    table = folder / f"moveout{number}.csv"
    command(["gamma", str(first), "--realisation", str(number), "--output", str(table)])
    image = migrated(f"branch{number}", {"kind": "moveout", "file": table, "model": folder / "start"}, 4)

    gamma, model = pd.read_csv(table), hpc_tomo.load_model(folder / f"branch{number}")
    stack = xr.load_dataset(image, group="final", engine="h5netcdf")["stack"]
    dots = column[0].scatter(gamma["x"], gamma["z"], c=gamma["scan_gamma"], s=12, vmin=0.85, vmax=1.0)
    error = model.fields()["vp"] - (2000 + 0.5 * model.axes["z"])
    cells = column[1].pcolormesh(*model.axes.values(), error.T, shading="gouraud", vmin=-300, vmax=300, cmap="RdBu")
    column[2].pcolormesh(stack["x"], stack["z"], stack.T, cmap="gray")
    column[2].plot(stack["x"], np.transpose([bed(stack["x"]) for bed in beds]), "C1:", linewidth=1)
    column[0].set(title=f"realisation {number}", xlim=(800, 3200), ylim=(1500, 200))
    column[2].set(xlabel="x (m)")
for axes in panels[:, 0]:
    axes.set(ylabel="depth (m)")
plt.colorbar(dots, ax=panels[0], label="picked γ")
plt.colorbar(cells, ax=panels[1], label="error of vp (m/s)")
plt.show()
scratch.cleanup()
