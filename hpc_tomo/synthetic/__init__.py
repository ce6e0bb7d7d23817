"""Surveys simulated in a known model by ray tracing: slope picks, traveltimes and gathers, and the demo."""
