"""Whether a job's error bars mean what they say: invert simulated picks of known truths, and count.

The truths come from the job's own prior, so this tests the method and the geometry, not the prior.
"""
