"""pyGIMLi's refraction inversion, set as for a near-surface line. Prints its seconds and rms residual in sigmas.

Usage: python pygimli_inversion.py PICKS.npy, whose columns are sx, sz, rx, rz, t and sigma_t.
"""

import sys
import time

import numpy as np
import pygimli as pg
from pygimli.physics.traveltime import DataContainerTT, TravelTimeManager

picks = np.load(sys.argv[1])
stations, index = np.unique(picks[:, :4].reshape(-1, 2), axis=0, return_inverse=True)
data = DataContainerTT()
for x, depth in stations:
    data.createSensor(pg.Pos(x, -depth))
data.resize(len(picks))
data["s"], data["g"] = index.reshape(-1, 2).T.astype(float)
data["t"], data["err"], data["valid"] = picks[:, 4].copy(), picks[:, 5].copy(), np.ones(len(picks))
manager, began = TravelTimeManager(data), time.perf_counter()
manager.invert(secNodes=3, paraMaxCellSize=5.0, zWeight=0.2, vTop=500, vBottom=5000, verbose=False)
print(
    time.perf_counter() - began, np.sqrt(np.mean(((np.array(manager.inv.response) - picks[:, 4]) / picks[:, 5]) ** 2))
)
