"""A small cluster on one Linux machine: `hosts` in namespaces, a `delay` on their links, and a `slurm` across them."""
