"""
Duffet and Sinoquet: the smoothest model, and its doubt
=======================================================

Lower a curvature penalty until reflection times are fitted, simulate admissible models, and see which mean properties
trade against each other.
"""

# %%
# PP and PS times from the base of an anisotropic layer
# -----------------------------------------------------
import tempfile

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hpc_tomo
from hpc_tomo import Acquisition

grid, x = {"origin": [0, 0], "extent": [8000, 2400], "spacing": [400, 1200]}, np.arange(0, 8001, 400)
true_base = 1600 - 120 * np.exp(-(((x - 4200) / 900) ** 2))
true_layer = {"vp": 2500, "vs": 1200, "eta": 0.06, "delta": 0.03}
true_layer = {name: {"start": value} for name, value in true_layer.items()}
earth = {"grid": grid, "layer": [true_layer | {"base": {"name": "base", "start": true_base}}]}
line = Acquisition.towed(Acquisition.lattice(range(1400, 4201, 200), 0), Acquisition.lattice(range(200, 2601, 200), 0))
data = [
    {"kind": "reflection", "name": mode, "interface": "base", "mode": mode, "sigma_t": sigma}
    | {"file": hpc_tomo.simulate_picks(earth, line, interface="base", mode=mode, sigma_t=sigma, seed=seed)}
    for seed, (mode, sigma) in enumerate([("PP", 0.005), ("PS", 0.008)])
]

# %%
# Lower the weight until the picks are fitted
# -------------------------------------------
# The ``laplacian`` lengths start as long as the line. The weight falls until the picks are fitted and the penalty no
# longer strains against them. The bars then take the earth to be as smooth as the result, and the run warns of that.
constant = {"correlation": [np.inf, np.inf]}
layer = {
    "vp": {"start": 2400, "damping": 800, "laplacian": [8000, np.inf]},
    "vs": {"start": 1250, "damping": 400, "laplacian": [8000, np.inf]},
    "eta": {"start": 0.0, "sigma": 0.1, **constant},
    "delta": {"start": 0.0, "sigma": 0.05, **constant},
    "base": {"name": "base", "start": 1550, "damping": 600, "laplacian": [8000]},
}
lit = {"on": "base", "illuminated": True}
job = {
    "grid": grid,
    "layer": [layer],
    "data": data,
    "inversion": {"target_rms": 1.05, "iterations": 8},
    "uncertainty": {"samples": 100, "save": 100, "linearity_samples": 0},
    "macro": [{"name": name, "on": name} for name in ("vp", "eta", "delta")] + [{"name": "depth", **lit}],
}
with tempfile.TemporaryDirectory() as folder:
    macros = pd.DataFrame(hpc_tomo.run(job, folder, quiet=True)["macros"]).T
    results = hpc_tomo.open_results(folder)
    steps, correlation = results["stages"], results["macros/correlation"].to_pandas()
    final, *models = (hpc_tomo.load_model(results, number) for number in (None, *range(100)))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), width_ratios=[1, 2], layout="constrained")
left.semilogx(4.0 ** -np.arange(steps.sizes["stage"]), steps["rms_final"], "o-")
left.axhline(1.05, color="k", linestyle=":")
left.set(xlabel="curvature weight", ylabel="rms residual (sigmas)")
left.invert_xaxis()
left.minorticks_off()
places = np.arange(0, 8001, 100)[:, None]
right.plot(places, np.transpose([model.at("base", places) for model in models]), color="C0", alpha=0.2, linewidth=0.7)
right.plot(places, final.at("base", places), "C1", linewidth=2, label="solution")
right.plot(x, true_base, "k--", label="truth")
right.set(xlabel="x (m)", ylabel="depth (m)", title="100 admissible models")
right.invert_yaxis()
right.legend()
plt.show()

# %%
# Macro-parameters
# ----------------
# Their covariance takes one solve each, and no samples. The times leave delta free, and depth goes with it.
print(macros.infer_objects().to_string(float_format="%.4g"))
turn = np.linspace(0, 2 * np.pi, 100)
_, panels = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
for axes, other in zip(panels, ("eta", "vp", "depth"), strict=True):
    pair = ["delta", other]
    value, std = macros.loc[pair, ["value", "std"]].to_numpy(float).T[..., None]
    unit = np.linalg.cholesky(correlation.loc[pair, pair]) @ [np.cos(turn), np.sin(turn)]
    for share in (0.68, 0.95):
        ellipse = value + np.sqrt(-2 * np.log(1 - share)) * std * unit
        axes.plot(*ellipse, label=f"{share:.0%}")
    axes.set(xlabel="delta", ylabel=other)
panels[0].legend()
plt.show()
