"""Shots over a slow layer on a fast one, whose first arrivals have a closed form."""

import numpy as np

from tests.files.gathers.recording import file_header, places, traces

SLOW, FAST, THICKNESS, PERIOD, INTERVAL = 500.0, 2000.0, 8.0, 0.02, 0.0005
TIMES = INTERVAL * np.arange(640)


def causal(lateness):
    """A damped sine, which starts with a kink."""
    cycles = np.maximum(lateness, 0) / PERIOD
    return np.sin(2 * np.pi * cycles) * np.exp(-1.2 * cycles)


def ricker(lateness):
    squared = (np.pi * lateness / PERIOD) ** 2
    return (1 - 2 * squared) * np.exp(-squared)


def spread(shots=(0, 22, 48, 70, 94), stations=range(0, 96, 2)):
    """Every shot into every station, along x: (trace, 3) each."""
    sources, receivers = (each.ravel() for each in np.meshgrid(shots, stations, indexing="ij"))
    return np.outer(sources, [1.0, 0, 0]), np.outer(receivers, [1.0, 0, 0])


def recorded(sources, receivers, noise, wavelet=causal, late=0.0, seed=0):
    """Traces and their first arrivals. The head wave is weak beside the direct one, and ground roll is strongest."""
    distances = np.linalg.norm(receivers - sources, axis=1)[:, None]
    delays = sum(0.0012 * np.sin(ends[:, :1] ** 2) * np.minimum(distances / 20, 1) for ends in (sources, receivers))
    direct = distances / SLOW + delays + late
    head = distances / FAST + 2 * THICKNESS * np.sqrt(SLOW**-2 - FAST**-2) + delays + late
    values = wavelet(TIMES - head) * (distances > 5) + 3 * wavelet(TIMES - direct)
    values += 10 * causal((TIMES - distances / 250 - 0.01 - late) / 2.5)
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=values.shape))
    coloured = np.fft.irfft(white / (1 + (np.fft.rfftfreq(len(TIMES), INTERVAL) * PERIOD / 2) ** 2))
    return values + noise * coloured / coloured.std(), np.minimum(direct, head)[:, 0]


def write(path, sources, receivers, values):
    channels = 1 + np.arange(len(values))
    fields = places(100, "i", sources, receivers) | {9: ("i", 0), 13: ("i", channels), 37: ("i", 0), 117: ("H", 500)}
    fields |= {41: ("i", -receivers[:, 2].astype(int)), 49: ("i", sources[:, 2].astype(int))}
    path.write_bytes(file_header({3217: 500, 3221: len(TIMES)}) + traces(fields, values.astype(np.float32)))
    return path
