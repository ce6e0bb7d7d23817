"""
Bakulin et al.: what a tilted medium hides
==========================================

Many sets of vp, epsilon and delta fit surface picks and a checkshot equally well, but they share two combinations.
"""

# %%
# Flat layers with an axis tilted by 45°
# --------------------------------------
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hpc_tomo
from hpc_tomo import Acquisition

WELL, NOISE = 5000, {"sigma_t": 0.002, "sigma_p": 4e-6}
grid, z = {"origin": [0, 0], "extent": [10000, 3000], "spacing": [1000, 150]}, np.arange(0.0, 3001, 50)
logs = {
    "vp": 1840 + 0.6 * z + 90 * np.sin(z / 450),
    "epsilon": 0.06 + 0.06 * np.sin(z / 1300),
    "delta": 0.02 + 0.04 * np.sin(z / 1300),
}
true_layer = {name: {"start": {"depths": z.tolist(), "values": log.tolist()}} for name, log in logs.items()}
earth = {"grid": grid, "layer": [true_layer | {"tilt": {"start": 45}}]}

half = np.arange(50, 3001, 60)
gather = Acquisition(Acquisition.lattice(WELL - half, 0), Acquisition.lattice(WELL + half, 0))
depths = np.arange(200, 2801, 100)
picks = hpc_tomo.simulate_picks(earth, gather, depths.tolist(), **NOISE)
picks = picks[picks["rx"] - picks["sx"] < 2.2 * depths[picks["reflector"]]]
levels = Acquisition.fixed(Acquisition.lattice(WELL, 0), Acquisition.lattice(WELL, range(150, 2801, 50)))
checkshot = hpc_tomo.simulate_picks(earth, levels, sigma_t=0.001)

# %%
# Invert for all three fields, and draw samples
# ---------------------------------------------
thomsen = {"start": 0.0, "sigma": 0.1, "correlation": [np.inf, 3000]}
vp = {"start": {"top": 1900, "gradient": 0.6}, "sigma": 250, "correlation": [np.inf, 1500]}
job = {
    "grid": grid,
    "layer": [{"vp": vp, "epsilon": thomsen, "delta": thomsen, "tilt": {"start": 45}}],
    "data": [{"kind": "slopes", "file": picks, **NOISE}, {"kind": "direct", "file": checkshot, "sigma_t": 0.001}],
}
solution = hpc_tomo.invert(job, quiet=True)
shown = np.arange(400.0, 2201, 100)  # where the offsets are long enough to show eta


def with_combinations(vp, epsilon, delta):
    eta, nmo = (epsilon - delta) / (1 + 2 * delta), vp * (1 + 1.25 * epsilon - 0.75 * delta)
    return pd.DataFrame({"vp": vp, "epsilon": epsilon, "delta": delta, "eta": eta, "vp (1 + 1.25 ε − 0.75 δ)": nmo})


def down_the_well(model):
    return with_combinations(*(model.at(name, Acquisition.lattice(WELL, shown)) for name in logs))


true = with_combinations(*(np.interp(shown, z, log) for log in logs.values()))
samples = [down_the_well(model) for model in solution.samples(50)]

# %%
# The parts are loose, and the combinations tight
# -----------------------------------------------
# The last one is close to the NMO velocity. Like quantities share a scale.
_, panels = plt.subplots(1, 5, figsize=(10, 4), sharey=True, layout="constrained")
for axes, name in zip(panels, true, strict=True):
    axes.plot(np.transpose([each[name] for each in samples]), shown, color="C0", alpha=0.25, linewidth=0.7)
    axes.plot(true[name], shown, "k", label="truth")
    middle, reach = true[name].mean(), 800 if name.startswith("vp") else 0.2
    axes.set(xlabel=name, xlim=(middle - reach, middle + reach))
panels[0].set(ylabel="depth (m)", ylim=(shown[-1], shown[0]))
panels[0].legend()
plt.show()

variance = pd.concat(samples).groupby(level=0).var().mean()
spread = np.sqrt(pd.DataFrame({"std": variance, "error": ((down_the_well(solution.model) - true) ** 2).mean()}))
print(spread.to_string(float_format="%.3g"))
