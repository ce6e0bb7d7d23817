"""Ranks, distributed matrices and Krylov solvers. The only package that imports mpi4py, petsc4py or slepc4py.

A distributed vector is a plain array holding this rank's share. PETSc and SLEPc are the engine wherever they import;
without them one process runs on SciPy, and nothing outside this package knows which.
"""
