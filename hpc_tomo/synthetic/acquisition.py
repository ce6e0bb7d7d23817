"""Where a synthetic survey is shot and recorded."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpc_tomo.base.arrays import Floats


@dataclass(frozen=True)
class Acquisition:
    """The stations of a synthetic survey, for `simulate_picks` and `write_gathers`.

    Parameters
    ----------
    sources, receivers : array, shape (traces, 2) or (traces, 3)
        Each trace's (x, z) or (x, y, z), in m, with z positive down.

    Examples
    --------
    >>> from hpc_tomo import Acquisition
    >>> checkshot = Acquisition(sources=[[0, 0], [0, 0]], receivers=[[0, 400], [0, 800]])
    """

    sources: Floats
    receivers: Floats

    @staticmethod
    def lattice(*axes: ArrayLike) -> Floats:
        """Give every combination of the values along each axis.

        Parameters
        ----------
        *axes : float or sequence of float
            The values of x, (y) and z, in m.

        Returns
        -------
        numpy.ndarray, shape (points, axes)

        Examples
        --------
        >>> from hpc_tomo import Acquisition
        >>> Acquisition.lattice([0, 50], 10).tolist()
        [[0.0, 10.0], [50.0, 10.0]]
        """
        return np.array(list(itertools.product(*map(np.atleast_1d, axes))), float)

    @classmethod
    def towed(cls, shots: Floats, offsets: Floats) -> "Acquisition":
        """Lay out receivers that move with the source.

        Parameters
        ----------
        shots, offsets : numpy.ndarray, shape (n, 2) or (n, 3)
            The sources' positions, and the receivers' relative to their source, in m.

        Returns
        -------
        Acquisition

        Examples
        --------
        >>> from hpc_tomo import Acquisition
        >>> Acquisition.towed(Acquisition.lattice([0, 50], 0), Acquisition.lattice(100, 0)).receivers.tolist()
        [[100.0, 0.0], [150.0, 0.0]]
        """
        sources = np.repeat(shots, len(offsets), axis=0)
        return cls(sources, sources + np.tile(offsets, (len(shots), 1)))

    @classmethod
    def fixed(cls, shots: Floats, stations: Floats, longest_offset: float = math.inf) -> "Acquisition":
        """Record each shot at all the stations that are near enough.

        Parameters
        ----------
        shots, stations : numpy.ndarray, shape (n, 2) or (n, 3)
            The sources' and the receivers' positions, in m.
        longest_offset : float
            The greatest horizontal distance between the two, in m.

        Returns
        -------
        Acquisition

        Examples
        --------
        >>> from hpc_tomo import Acquisition
        >>> stations = Acquisition.lattice([100, 200, 300], 0)
        >>> len(Acquisition.fixed(Acquisition.lattice(0, 0), stations, longest_offset=250).receivers)
        2
        """
        near = [stations[np.linalg.norm((stations - shot)[:, :-1], axis=1) <= longest_offset] for shot in shots]
        return cls(np.repeat(shots, [len(each) for each in near], axis=0), np.concatenate(near))
