"""The report: one self-contained page, drawn from results.h5 and the summary alone."""
