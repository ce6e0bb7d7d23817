"""One downgoing P ray through sixteen layered or anisotropic models at once, a model to each SIMD lane.

Each lane takes the steps that `shooting.tracing.trace` would, in single precision. A lane that `trace` might refuse
ends as NaN: it is for the caller to trace alone. `medium` holds the models, `splines` and `hamiltonian` evaluate them,
`tracing` shoots a ray, and `nearby` a pick's two. `bundles` chooses between these and `shooting.bundle`.
"""
