"""A first job from a table of picks, for `hpc-tomo init`: a grid, a start model, a prior and the noise.

`choices` makes each choice from the data, and `first_job` writes them down with their reasons.
"""
