"""What `hpc-tomo inspect` says of a file: its format, counts, ranges and geometry, as the other commands read them."""
