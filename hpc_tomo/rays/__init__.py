"""Compiled kernels: media, ray integration and its adjoint. Arrays in, arrays out.

Kernels work in three dimensions, in metres from the grid's origin; a 2D model is constant along y. Positions x and
slownesses p are 4-lane vectors whose last lane is zero. Rays follow a Hamiltonian H(x, p) = ½, quadratic in the
length of p, so the ray parameter is traveltime.
"""
