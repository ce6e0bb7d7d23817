"""Whether chains have converged: split R-hat and effective sample sizes (Gelman et al. 2013, chapter 11)."""

import numpy as np

from hpc_tomo.base.arrays import Floats

SHORTEST = 4  # draws in a chain; fewer cannot be split and compared


def mixing(draws: Floats) -> tuple[Floats, Floats]:
    """R-hat and the effective number of draws of each quantity, from (draw, chain, quantity).

    A quantity that never changes has NaN.
    """
    length = len(draws) // 2
    halves = np.concatenate([draws[:length], draws[len(draws) - length :]], axis=1)
    centred = halves - halves.mean(axis=0)
    within = np.sum(centred**2, axis=0).mean(axis=0) / (length - 1)
    pooled = within * (length - 1) / length + halves.mean(axis=0).var(axis=0, ddof=1)
    pooled = np.where(pooled > 0, pooled, np.nan)
    power = np.abs(np.fft.rfft(centred, 2 * length, axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[: length // 2 * 2].mean(axis=1) / (length - 1)
    correlations = 1 - (within - covariances) / pooled
    # Geyer's initial monotone sequence: sums of neighbouring lags are positive and fall, until noise takes over.
    pairs = np.minimum.accumulate(correlations[::2] + correlations[1::2], axis=0).clip(0)
    times = np.maximum(2 * pairs.sum(axis=0) - 1, 1.0)
    return np.sqrt(pooled / np.maximum(within, 1e-12 * pooled)), length * halves.shape[1] / times
