"""Kirchhoff depth migration along a section."""
