"""Submitting a job to Slurm, for `hpc-tomo submit`.

`site` reads a cluster's settings, and `request` turns a job's predicted size into nodes, memory, time and sbatch's
arguments.
"""
