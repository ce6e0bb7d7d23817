"""
A 3D prospect with wells
========================

Migrate a horizon through every sample, tie it to two wells, and find the dome's gross rock volume.
"""

# %%
# Make the picks
# --------------
# The rock has a Thomsen ``delta`` of 0.06, which surface picks hardly see, and which moves every depth.
import matplotlib.pyplot as plt
import numpy as np

import hpc_tomo
from hpc_tomo import Acquisition

grid = {"origin": [0, 0, 0], "extent": [4000, 4000, 1800], "spacing": [400, 400, 300]}
x, y, z = Acquisition.lattice(range(0, 4001, 200), range(0, 4001, 200), range(0, 1801, 100)).T
lens = np.exp(-(((x - 1700) / 800) ** 2) - ((y - 2000) / 800) ** 2 - ((z - 600) / 400) ** 2)
vp = {"start": {"file": {"x": x, "y": y, "z": z, "vp": 1900 + 0.6 * z - 150 * lens}}}
earth = {"grid": grid, "layer": [{"vp": vp, "delta": {"start": 0.06}, "eta": {"start": 0}}]}


def dome(x, y):
    return 1200 + ((x - 2000) ** 2 + (y - 2000) ** 2) / 6000


picks = hpc_tomo.simulate_picks(earth, 1000, sigma_t=0.002, sigma_p=4e-6)
bins = Acquisition.lattice(range(600, 3401, 80), range(600, 3401, 80), 0)
stack = hpc_tomo.simulate_picks(earth, Acquisition(bins, bins), [dome])
east, north = np.array([1500, 2700]), np.array([1700, 2500])
tops = {"x": east, "y": north, "z": dome(east, north), "name": ["top", "top"]}

# %%
# Invert
# ------
# The job leaves ``delta`` unknown, and lets the contact be uncertain too. A third well is planned on the crest.
job = {
    "grid": grid,
    "layer": [
        {
            "vp": {
                "start": {"top": 2000, "gradient": 0.6},
                "sigma": 150,
                "correlation": [2000, 2000, 900],
                "nmo": True,
            },
            "delta": {"start": 0.04, "sigma": 0.03, "correlation": [8000, 8000, 2000]},
            "eta": {"start": 0},
        }
    ],
    "data": [
        {"kind": "slopes", "name": "picks", "file": picks, "sigma_t": 0.002, "sigma_p": 4e-6},
        {"kind": "markers", "name": "tops", "file": tops, "sigma_z": 1.5},
    ],
    "horizon": [{"name": "top", "file": {"x": stack["sx"], "y": stack["sy"], "t": stack["t"]}}],
    "prospect": [{"name": "dome", "top": "top", "thickness": 200, "contact": {"mean": 1290, "sigma": 5}}],
    "well": [{"name": "crest", "point": [2000, 2000]}],
    "uncertainty": {"samples": 128, "rank": 100},
}
summary = hpc_tomo.run(job, "prospect-results", quiet=True)
print(f"rms residual: {summary['rms_start']:.1f} sigmas, then {summary['rms_final']:.1f}")
print(*summary["warnings"], sep="\n")

# %%
# What the wells add
# ------------------
# The tie brings the spread down to the markers' own error at each well, and it grows away from them. Note the two
# colour scales.
results = hpc_tomo.open_results("prospect-results")
top = results["horizons/top"]
_, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for axes, name, title in zip(panels, ("z_untied_std", "z_std"), ("before the tie", "after the tie"), strict=True):
    top[name].plot(ax=axes, x="x", vmin=0, cmap="magma_r", cbar_kwargs={"label": "standard deviation of depth (m)"})
    axes.plot(east, north, "o", color="tab:cyan", markeredgecolor="k")
    axes.set(title=title, xlabel="x (m)", ylabel="y (m)", aspect="equal")
plt.show()

crest = summary["wells"]["crest"]["top"]
print(f"The planned well meets the top at {crest['z']:.0f} ± {crest['z_std']:.0f} m. The truth is 1200 m.")

# %%
# The volume
# ----------

# sphinx_gallery_thumbnail_number = 2
results.plot_prospect("dome")
plt.show()

low, middle, high = (summary["prospects"]["dome"][f"grv_p{share}"] / 1e6 for share in (90, 50, 10))
print(f"P90 {low:.0f}, P50 {middle:.0f}, P10 {high:.0f} million m³. The truth is {np.pi * 6000 * 90**2 / 2e6:.0f}.")
