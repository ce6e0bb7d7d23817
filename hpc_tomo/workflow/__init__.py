"""The stages of a run, in order: read the problem, invert, appraise the posterior, write.

`run.solve` reads like the method, and is the place to start reading the code.
"""
