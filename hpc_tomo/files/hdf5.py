"""HDF5 files."""

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(head: bytes) -> bool:
    """The signature may follow a block of the writer's own, as in MATLAB's files."""
    return any(head.startswith(SIGNATURE, offset) for offset in (0, 512, 1024, 2048))
