"""Work on seismograms rather than on picks.

`preprocessing` filters, gains and mutes traces, `picking` turns them into data for the inversion, and `imaging`
migrates them in the models that it finds.
"""
