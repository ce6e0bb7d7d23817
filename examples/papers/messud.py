"""
Messud et al.: total and resolved error bars
============================================

Migrate a horizon in models from an equi-probable contour of the posterior, and split its depth bars by what the data
resolve.
"""

# %%
# A line with a gap
# -----------------
# No station lies between 3.2 and 4.4 km, as around a rig.
import tempfile

import matplotlib.pyplot as plt
import numpy as np

import hpc_tomo
from hpc_tomo import Acquisition

GAP, NOISE = (3200, 4400), {"sigma_t": 0.002, "sigma_p": 4e-6}
grid = {"origin": [0, 0], "extent": [7000, 2000], "spacing": [250, 200]}
x, z = np.meshgrid(np.arange(0, 7001, 250), np.arange(0, 2001, 200), indexing="ij")
true_vp = 1800 + 0.6 * z + 120 * np.sin(x / 500) * np.exp(-(((z - 500) / 400) ** 2))
earth = {"grid": grid, "layer": [{"vp": {"start": true_vp}}]}


def top(x):
    return 1650 - 250 * np.exp(-(((x - 2500) / 1200) ** 2))


picks = hpc_tomo.simulate_picks(earth, 1500, **NOISE)
picks = picks[~picks["sx"].between(*GAP) & ~picks["rx"].between(*GAP)]
stations = Acquisition.lattice(range(500, 6501, 50), 0)
times = hpc_tomo.simulate_picks(earth, Acquisition(stations, stations), [top])

# %%
# Invert, and carry 200 samples to the horizon
# --------------------------------------------
job = {
    "grid": grid,
    "layer": [{"vp": {"start": {"top": 1800, "gradient": 0.6}, "sigma": 120, "correlation": [1200, 700]}}],
    "data": [{"kind": "slopes", "file": picks, **NOISE}],
    "horizon": [{"name": "top", "file": {"x": times["sx"], "t": times["t"]}}],
}
with tempfile.TemporaryDirectory() as folder:
    hpc_tomo.run(job, folder, quiet=True)
    results = hpc_tomo.open_results(folder)
    horizon = results["horizons/top"]
    results.plot_section()
plt.show()

# %%
# The two bars
# ------------
# Each is the largest change over the contour's samples. The total bar follows the illumination. The resolved bar leaves
# out what the data cannot determine. The paper scales it until it holds the wells' misties, so its size then rests on
# the luck of a few wells.
error = abs(horizon["z"] - top(horizon["x"]))
wells = {"x": [1500, 2500, 5500], "method": "nearest"}
scale = float((error / horizon["z_bar_resolved"]).sel(**wells).max())

# sphinx_gallery_thumbnail_number = 2
_, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
axes.axvspan(*GAP, color="0.92", label="no stations")
axes.plot(horizon["x"], horizon["z_bar_total"], label="total bar")
axes.plot(horizon["x"], horizon["z_bar_resolved"], label="resolved bar")
axes.plot(horizon["x"], scale * horizon["z_bar_resolved"], "C1--", label=f"the same × {scale:.2f}, from the wells")
axes.plot(horizon["x"], error, "k", label="true error")
axes.plot(error.sel(**wells)["x"], error.sel(**wells), "ko", label="wells")
axes.set(xlabel="x (m)", ylabel="depth (m)", ylim=(0, None))
axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()
