"""What every other package may use: errors, units, array types, text encodings and the limits on input.

Nothing here knows of seismic data, of a job or of MPI.
"""
