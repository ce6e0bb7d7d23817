"""First arrivals and their Jacobian by ttcrpy, for benchmarks.first_arrivals. Needs only NumPy and ttcrpy.

python ttcrpy_times.py SURVEY.npz METHOD RESULT.npz
"""

import sys
import time

import numpy as np
from ttcrpy.rgrid import Grid3d

METHODS = {"default": {}, "first-order": {"weno": False}}  # both sweep; its shortest-path methods are far slower

survey, method, result = np.load(sys.argv[1]), sys.argv[2], sys.argv[3]
began = time.process_time()
grid = Grid3d(survey["x"], survey["y"], survey["z"], n_threads=1, cell_slowness=True, **METHODS[method])
times, jacobian = grid.raytrace(survey["sources"], survey["receivers"], survey["slowness"], compute_L=True)
np.savez(result, times=times, seconds=time.process_time() - began)
