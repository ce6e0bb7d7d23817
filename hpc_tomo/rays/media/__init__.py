"""The media that rays travel in, isotropic and transversely isotropic.

Each has a Hamiltonian for shooting and a group time for bending. `hamiltonian` picks among them at compile time.
"""
