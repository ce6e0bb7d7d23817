"""SEG-Y traces of any revision and byte order: reading them, their geometry, and writing them."""
