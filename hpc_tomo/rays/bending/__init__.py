"""Two-point rays: a first path from a graph, bent to the least time by Newton's method (Fermat's principle)."""
