"""Numba, set up once for every package that has kernels.

`jit` has the decorators, `cache` keeps their machine code on disk until the source that it came from changes, and
`simd` gives kernels short vectors. Nothing here knows of seismology.
"""
