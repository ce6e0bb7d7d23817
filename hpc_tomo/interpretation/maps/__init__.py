"""Regular maps: interpolation onto and from them, and ensembles of realisations shared among the ranks."""
