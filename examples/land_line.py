"""
A land line with hills and statics
==================================

Invert slope picks and first breaks together. They share an unknown delay at every shot and station.
"""

# %%
# Make the picks
# --------------
# Depth is positive down, so a hill has a negative ``z``. Every station has a delay of about 4 ms.
import matplotlib.pyplot as plt
import numpy as np

import hpc_tomo
from hpc_tomo import Acquisition

grid = {"origin": [0, -150], "extent": [4000, 1650], "spacing": [200, 110]}
x, z = Acquisition.lattice(range(0, 4001, 50), range(-150, 1501, 25)).T
body = np.exp(-(((x - 2300) / 500) ** 2) - ((z - 550) / 220) ** 2)
earth = {"grid": grid, "layer": [{"vp": {"start": {"file": {"x": x, "z": z, "vp": 2000 + 0.8 * z + 300 * body}}}}]}

along = np.arange(200, 3801, 100)
stations = np.column_stack([along, -40 - 35 * np.sin(along / 450)])
spread = Acquisition.fixed(stations[::2], stations, longest_offset=1600)

slopes = hpc_tomo.simulate_picks(earth, spread, [400, 800, 1200], sigma_t=0.002, sigma_p=4e-6)
breaks = hpc_tomo.simulate_picks(earth, spread, sigma_t=0.001, seed=1).query("sx != rx")
shot_delays, station_delays = np.random.default_rng(2).normal(0, 0.004, (2, len(along)))
for picks in (slopes, breaks):
    picks["t"] += np.interp(picks["sx"], along, shot_delays) + np.interp(picks["rx"], along, station_delays)

# %%
# Invert
# ------
# Data sets that give the same ``statics`` share them. These slopes are derivatives at a fixed depth. Those from
# ``hpc-tomo pick`` run along the ground, and need no ``slopes_along``.
statics = {"source": 0.004, "receiver": 0.004}
noise = {"sigma_t": 0.002, "sigma_p": 4e-6}
job = {
    "grid": grid,
    "topography": {},  # fitted to the stations
    "layer": [{"vp": {"start": {"top": 1900, "gradient": 0.8}, "sigma": 150, "correlation": [1200, 600]}}],
    "data": [
        {"kind": "slopes", "name": "slopes", "file": slopes, **noise, "statics": statics, "slopes_along": "level"},
        {"kind": "direct", "name": "breaks", "file": breaks, "sigma_t": 0.001, "statics": statics},
    ],
    "uncertainty": {"samples": 64},
}
summary = hpc_tomo.run(job, "land-results", quiet=True)
print(f"rms residual: {summary['rms_start']:.1f} sigmas, then {summary['rms_final']:.1f}")
print(*summary["warnings"], sep="\n")

results = hpc_tomo.open_results("land-results")
results.plot_section()
plt.show()

# %%
# The stations' delays
# --------------------
# A delay that all shots gain and all stations lose changes no time, so the bars hold that doubt too.
found = results["statics/receiver"]
_, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
axes.errorbar(found["x"], 1e3 * found["delay"], 2e3 * found["delay_std"], fmt="o", label="found ± 2σ")
axes.plot(along, 1e3 * station_delays, "kx", zorder=3, label="true")
axes.set(xlabel="x (m)", ylabel="delay (ms)")
axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()
