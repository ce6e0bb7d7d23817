"""Surveys simulated in a known model by ray tracing: slope picks, traveltimes and gathers, and the demo.

They give an inversion, a picker or a migration a truth to be tested against.
"""
