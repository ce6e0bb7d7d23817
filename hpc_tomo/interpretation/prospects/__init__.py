"""Traps and their gross rock volume: the crest, spill point and closure of each realisation."""
