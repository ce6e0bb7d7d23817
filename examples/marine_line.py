"""
A marine line, from gathers to depth
====================================

Pick a 2D streamer line, let ``init`` write the job, and compare a migrated horizon and its bars with the truth.
"""

# %%
# Make the gathers
# ----------------
# Under 300 m of water, a slow lens lies above an anticline. With SEG-Y of your own, start at the picking.
import matplotlib.pyplot as plt
import numpy as np

import hpc_tomo
from hpc_tomo import Acquisition

x, z = Acquisition.lattice(range(0, 6001, 50), range(0, 2001, 25)).T
lens = np.exp(-(((x - 2700) / 500) ** 2) - ((z - 750) / 200) ** 2)
earth = {
    "grid": {"origin": [0, 0], "extent": [6000, 2000], "spacing": [200, 100]},
    "layer": [
        {"vp": {"start": 1500}, "base": {"name": "floor", "start": 300}},
        {"vp": {"start": {"file": {"x": x, "z": z, "vp": 1550 + 0.7 * z - 200 * lens}}}},
    ],
}


def anticline(x):
    return 1400 - 120 * np.exp(-(((x - 3000) / 900) ** 2))


streamer = Acquisition.towed(Acquisition.lattice(range(200, 4001, 50), 0), Acquisition.lattice(range(100, 1801, 25), 0))
hpc_tomo.write_gathers("marine.sgy", earth, [299, 550, 800, 1050, anticline, 1650], streamer, noise=0.2)

# The anticline's times, as you would interpret them on an unmigrated stack.
bins = Acquisition.lattice(range(1400, 4401, 25), 0)
stack = hpc_tomo.simulate_picks(earth, Acquisition(bins, bins), [anticline])
times = {"x": stack["sx"], "t": stack["t"]}

# %%
# Pick
# ----
# Each pick is the time and the slopes of one locally coherent event. The page ``marine-qc.html`` draws them on the
# traces.
picks = hpc_tomo.pick("marine.sgy", "marine.csv", spacing=200, quiet=True)

_, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
dots = axes.scatter((picks["sx"] + picks["rx"]) / 2, picks["t"], 6, picks["rx"] - picks["sx"])
axes.set(xlabel="midpoint (m)", ylabel="time (s)", title=f"{len(picks):,} picks")
axes.invert_yaxis()
plt.colorbar(dots, label="offset (m)")
plt.show()

# %%
# Invert
# ------
# ``init`` finds the sea floor, and chooses a grid and a prior. We know that this earth is isotropic. On a real survey,
# leave ``medium`` out, so that the bars allow for unknown anisotropy. Always read the summary's warnings.
job = hpc_tomo.init(picks, medium="isotropic", horizons={"anticline": times})
job["uncertainty"]["samples"] = 64
summary = hpc_tomo.run(job, "marine-results", quiet=True)
print(f"rms residual: {summary['rms_start']:.1f} sigmas, then {summary['rms_final']:.1f}")
print(*summary["warnings"], sep="\n")

results = hpc_tomo.open_results("marine-results")
results.plot_section()
plt.show()

# %%
# Compare the bars with the true error
# ------------------------------------
# The total bar is an envelope of all the samples, and the resolved bar leaves out what the picks cannot determine.
# Quote the standard deviation.

# sphinx_gallery_thumbnail_number = 2
horizon = results["horizons/anticline"]
_, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
for name, style in {"z_bar_total": "--", "z_bar_resolved": ":", "z_std": "-"}.items():
    axes.plot(horizon["x"], horizon[name], style, label=name)
axes.plot(horizon["x"], abs(horizon["z"] - anticline(horizon["x"])), "k", label="true error")
axes.set(xlabel="x (m)", ylabel="depth error (m)", ylim=(0, None))
axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()
