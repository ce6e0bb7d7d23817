"""Kinds of data. Each turns a model into residuals and rows of the Jacobian; `kinds.READERS` lists them.

`base` is what the inversion asks of a kind. Rows are screened on reading, and shared among the ranks by place.
"""
