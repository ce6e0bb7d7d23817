"""The earth model: a grid of cubic B-splines, the fields and interfaces on it, and their prior."""
