"""
Refraction over a buried channel
================================

Invert the first arrivals of a hammer line, and see where the rays leave the velocity unknown.
"""

# %%
# Make the picks
# --------------
# Slow cover thickens from 4 m to 8 m in a channel. For your own line, give ``init`` the name of an ``.sgt`` file, or
# the table from ``hpc_tomo.pick("records", first_breaks=True)``.
import matplotlib.pyplot as plt
import numpy as np

import hpc_tomo
from hpc_tomo import Acquisition


def velocity(x, z):
    cover = 4 + 4 * np.exp(-(((x - 50) / 14) ** 2))
    return 600 + 25 * z + 1200 / (1 + np.exp((cover - z) / 1.5))


x, z = Acquisition.lattice(range(-4, 101), np.arange(0, 30.1, 0.5)).T
earth = {
    "grid": {"origin": [-4, 0], "extent": [104, 30], "spacing": [4, 1.5]},
    "layer": [{"vp": {"start": {"file": {"x": x, "z": z, "vp": velocity(x, z)}}}}],
}
spread = Acquisition.fixed(Acquisition.lattice(range(0, 97, 12), 0), Acquisition.lattice(range(1, 96, 3), 0))
picks = hpc_tomo.simulate_picks(earth, spread, sigma_t=0.0003).drop(columns="trace")

_, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
for _, shot in picks.groupby("sx"):
    axes.plot(shot["rx"], 1e3 * shot["t"], ".-")
axes.set(xlabel="x (m)", ylabel="time (ms)")
plt.show()

# %%
# Invert
# ------
# ``init`` fits a start profile, and estimates the noise from the picks themselves. Diving rays move far between
# samples, so the run warns that its linearised bars are approximate. The sampler ``"mcmc"`` is the slower remedy.
job = hpc_tomo.init(picks)
job["uncertainty"]["samples"] = 64
summary = hpc_tomo.run(job, "refraction-results", quiet=True)
print(f"rms residual: {summary['rms_start']:.1f} sigmas, then {summary['rms_final']:.1f}")
print(*summary["warnings"], sep="\n")

# sphinx_gallery_thumbnail_number = 2
results = hpc_tomo.open_results("refraction-results")
results.plot_section()
plt.show()

# %%
# Profiles beside the truth
# -------------------------
# The prior is lognormal, so the intervals are skewed. Below the deepest rays they widen to the prior's own.
_, panels = plt.subplots(1, 2, figsize=(8, 3.5), sharex=True, sharey=True, layout="constrained")
for axes, place in zip(panels, (20, 50), strict=True):
    profile = results["model"].sel(x=place, method="nearest").sel(z=slice(0, 25))
    axes.fill_betweenx(profile["z"], profile["vp_low"], profile["vp_high"], alpha=0.3, label="95% interval")
    axes.plot(profile["vp"], profile["z"], label="found")
    axes.plot(velocity(profile["x"], profile["z"]), profile["z"], "k--", label="true")
    axes.set(xlabel="vp (m/s)", title=f"x = {profile['x']:.0f} m")
panels[0].set(ylabel="depth (m)", ylim=(25, 0))
panels[0].legend()
plt.show()
