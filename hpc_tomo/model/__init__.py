"""The earth model: a grid of cubic B-splines, the fields and interfaces on it, and their prior.

`earth` holds a model, `layout` and `unknowns` number what is free in it, `start` builds the first one from a job, and
`stored` writes and reopens it.
"""
