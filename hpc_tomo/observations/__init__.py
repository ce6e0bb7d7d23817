"""Kinds of data. Each turns a model into residuals and rows of the Jacobian; `kinds.READERS` lists them."""
