"""Gauss-Newton on the robust cost, in the whitened unknowns w of the prior."""
