"""
Sinoquet et al.: tomography within constraints
==============================================

Reflection times alone fit a model that misses the wells. Constraints bring it to them, at no cost in fit.
"""

# %%
# Two layers, and three wells
# ---------------------------
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hpc_tomo
from hpc_tomo import Acquisition

grid, x = {"origin": [0, 0], "extent": [8000, 2800], "spacing": [500, 700]}, np.arange(0, 8001, 500)
depths = {"tertiary": 1300 + 60 * np.sin(x / 1100), "chalk": 2100 - 130 * np.exp(-(((x - 4000) / 1500) ** 2))}
bases = [{"name": name, "start": values} for name, values in depths.items()]
elliptic = {"delta": {"start": 0.07}, "eta": {"start": 0.0}}
true_layers = [{"vp": {"start": {"top": 1900, "gradient": 0.2}}, **elliptic}, {"vp": {"start": 3600}}]
earth = {"grid": grid, "layer": [layer | {"base": base} for layer, base in zip(true_layers, bases, strict=True)]}
line = Acquisition.towed(Acquisition.lattice(range(200, 5801, 200), 0), Acquisition.lattice(range(200, 2001, 200), 0))
data = [
    {"kind": "reflection", "name": name, "interface": name, "sigma_t": 0.004}
    | {"file": hpc_tomo.simulate_picks(earth, line, interface=name, sigma_t=0.004, seed=seed)}
    for seed, name in enumerate(depths)
]
wells = np.array([2000, 4000, 6000])
tops = {name: np.interp(wells, x, values) for name, values in depths.items()}

# %%
# Invert freely, and then within constraints
# ------------------------------------------
# The wells are equalities. The upper layer's gradient, the chalk's velocity and its thickness have ranges.
shape = {"sigma": 150, "correlation": [4000]}
upper = {
    "vp": {"start": 2100, "sigma": 200, "correlation": [8000, 4000]},
    "delta": {"start": 0.0, "sigma": 0.05, "correlation": [np.inf, np.inf]},
    "eta": {"start": 0.0},
    "base": {"name": "tertiary", "start": 1350, **shape},
}
lower = {
    "vp": {"start": 3500, "sigma": 300, "correlation": [8000, np.inf]},
    "base": {"name": "chalk", "start": 2150, **shape},
}
job = {"grid": grid, "layer": [upper, lower], "data": data}
constraints = [
    *({"on": name, "file": {"x": wells, "z": values}} for name, values in tops.items()),
    {"on": "vp", "layer": 1, "derivative": "z", "min": 0.1, "max": 0.3},
    {"on": "vp", "layer": 2, "min": 3500, "max": 5700},
    {"on": "thickness", "layer": 2, "min": 500},
]
solutions = {
    "free": hpc_tomo.invert(job, quiet=True),
    "constrained": hpc_tomo.invert(job | {"constraint": constraints}, quiet=True),
}

# %%
# The two models
# --------------
_, panels = plt.subplots(1, 2, figsize=(10, 3.5), sharey=True, layout="constrained")
along, down, table = np.arange(0, 8001, 40), np.arange(0, 2501, 10), {}
for axes, (title, solution) in zip(panels, solutions.items(), strict=True):
    model = solution.model
    vp = model.at("vp", Acquisition.lattice(along, down)).reshape(len(along), -1)
    vp[down > model.at("chalk", along[:, None])[:, None]] = np.nan
    image = axes.pcolormesh(along, down, vp.T, vmin=1800, vmax=3800, cmap="YlGnBu")
    for name, values in tops.items():
        axes.plot(along, model.at(name, along[:, None]), "k", linewidth=1)
        axes.plot(wells, values, "r+", markersize=12)
    axes.set(title=title, xlabel="x (m)")
    table[title] = {
        "rms residual (sigmas)": solution.rms,
        **{f"mistie of {name} (m)": np.abs(model.at(name, wells[:, None]) - tops[name]).mean() for name in tops},
        "upper gradient (1/s)": np.diff(model.at("vp", [[4000, 100], [4000, 1100]]))[0] / 1000,
        "delta": model.at("delta", [4000, 500])[0],
    }
panels[0].set(ylabel="depth (m)", ylim=(2500, 0))
plt.colorbar(image, ax=panels, label="vp (m/s)")
plt.show()
print(pd.DataFrame(table).to_string(float_format="%.2f"))
