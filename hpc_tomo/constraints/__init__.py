"""Linear equalities and inequalities on the model: reading them, and meeting them.

`rows` turns them into a sparse matrix on the spline coefficients, and `projection` keeps a step within them.
"""
