"""Error bars on the model, on migrated picks and on constraints, from running statistics of the samples.

Each is an observer: it sees every sample once, keeps sums and maxima alone, and records them in the results.
"""
