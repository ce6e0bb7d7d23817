"""Gauss-Newton on the robust cost, in the whitened unknowns w of the prior.

A `State` is a model with its residuals and noise models. `gauss_newton` linearises it, `step` solves for an update by
LSQR, and `line_search` decides how much of that to take.
"""
