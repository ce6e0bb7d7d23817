"""Numba, set up once for every package that has kernels.

`jit` has the decorators, `cache` and `entries` keep their machine code on disk until its source changes, and
`simd` gives kernels short vectors. Nothing here knows of seismology.
"""
