# MPI, PETSc and SLEPc from conda-forge, without root or a compiler. launch/setup uses this file; by hand:
#   conda env create --file environment.yml && conda activate hpc-tomo && pip install .
name: hpc-tomo
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  - openmpi
  - mpi4py
  - petsc=*=real*
  - petsc4py
  - slepc4py
