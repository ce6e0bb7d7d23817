"""Initial-value rays, and the kinematic migration of slope picks.

`tracing` integrates a ray, and `adjoint` differentiates its end. `pair` and `migration` make a pick's two rays meet.
`nearby` shoots them again in samples of the posterior, two rays (`lockstep`) or sixteen models (`bundle`) at a time.
"""
