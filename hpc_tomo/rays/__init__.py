"""Ray tracing and its derivatives by the model, as compiled kernels. Arrays in, arrays out.

`shooting` traces initial-value rays and `bending` two-point rays, both through the `media`. Each records its
derivatives on a `tape`, which `rows` turns into rows of the Jacobian.

Kernels work in three dimensions, in metres from the grid's origin; a 2D model is constant along y. Positions x and
slownesses p are 4-lane vectors whose last lane is zero. Rays follow a Hamiltonian H(x, p) = ½, quadratic in the
length of p, so the ray parameter is traveltime.
"""
