"""Numba, set up once: the decorators for kernels, their cache, and short SIMD vectors."""
