"""
A run on a cluster
==================

Size a job, see what it would ask of Slurm, and run it under MPI. Two ranks of this machine stand in for the nodes.
"""

# %%
# Write the job
# -------------
# A batch job needs files, in a folder that all nodes share.
import os
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt

import hpc_tomo

grid = {"origin": [0, 0, 0], "extent": [4000, 3200, 1800], "spacing": [400, 400, 300]}
earth = {"grid": grid, "layer": [{"vp": {"start": {"top": 1900, "gradient": 0.5}}}]}
hpc_tomo.simulate_picks(earth, 1000, sigma_t=0.002, sigma_p=4e-6).to_csv("survey.csv", index=False)

Path("survey.toml").write_text(f"""
[grid]
origin = {grid["origin"]}
extent = {grid["extent"]}
spacing = {grid["spacing"]}

[[layer]]
vp = {{ start = {{ top = 1800, gradient = 0.6 }}, sigma = 150, correlation = [2000, 2000, 900] }}

[[data]]
kind = "slopes"
file = "survey.csv"
sigma_t = 0.002
sigma_p = 4e-6

[uncertainty]
samples = 64
rank = 100
""")


def shell(command):
    done = subprocess.run(command.split(), env=os.environ, stdout=subprocess.PIPE, text=True, check=True)
    print(done.stdout.replace(f"{Path.cwd()}{os.sep}", ""))


# %%
# Ask Slurm
# ---------
# A site file describes the nodes. Without ``--dry-run`` this submits the job, which checkpoints and requeues itself if
# it reaches the time limit. So small a job asks for one rank.
Path("site.toml").write_text('cores_per_node = 64\nmemory_per_node_gb = 240\npartition = "compute"\n')
shell("hpc-tomo submit survey.toml --dry-run")

# %%
# Run under MPI
# -------------
# The result does not depend on the number of ranks, and ``--resume`` carries on with any other number.
launcher = "mpiexec -n 2" if shutil.which("mpiexec") else ""
shell(f"{launcher} hpc-tomo run survey.toml")

results = hpc_tomo.open_results("survey-results")
results.plot_fit()
plt.show()
