"""Surfaces in every sample of the model, and what is decided on them: well ties, prognoses and rock volumes.

`surfaces` reads a job's horizons, wells and prospects; `surface_bars` carries them through the samples.
"""
