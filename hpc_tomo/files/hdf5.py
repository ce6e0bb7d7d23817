"""HDF5 files."""

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(head: bytes) -> bool:
    """Whether a file's first bytes hold HDF5's signature.

    It may follow a block of the writer's own, as in MATLAB's files.
    """
    return any(head.startswith(SIGNATURE, offset) for offset in (0, 512, 1024, 2048))
