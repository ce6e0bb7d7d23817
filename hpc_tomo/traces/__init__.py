"""Work on seismograms rather than on picks: preparing traces, picking events on them, and imaging them in depth."""
