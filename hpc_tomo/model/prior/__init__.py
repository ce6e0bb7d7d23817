"""The Gaussian prior, held as its square root: unknowns = D w, for standard normal w.

`gaussian.Prior` applies D across the ranks. The other modules give its modes, sizes and shaping along the structure.
"""
