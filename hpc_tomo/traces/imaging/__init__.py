"""Kirchhoff depth migration along a section, into offset gathers and a stack, to see what a model does."""
