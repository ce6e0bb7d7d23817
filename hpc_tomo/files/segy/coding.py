"""Telling IBM from IEEE samples by their bits, since files often carry the wrong code."""

from dataclasses import replace

import numpy as np

from hpc_tomo.files.segy.traces import IBM_FLOAT, IEEE_FLOAT, TraceFile

TRIED = 24  # traces
ENOUGH = 1000  # distinct samples
UNNORMALISED = 0.01  # the share of IBM fractions that start with a zero, above which it is no accident


def with_true_coding(run: TraceFile) -> TraceFile:
    """The run with the code that its samples show. They must be seismograms, which spread over many powers of two.

    An IBM fraction's first hexadecimal digit is never 0, and larger digits are rarer. In IEEE those bits hold the end
    of the exponent and the start of the fraction, so that digits 8 to 15 repeat the pattern of 0 to 7.
    """
    if run.sample_format not in (IBM_FLOAT, IEEE_FLOAT):
        return run
    numbers = np.unique(np.linspace(0, run.count - 1, TRIED).astype(int))
    words = np.unique(replace(run, sample_format=IBM_FLOAT).coded(numbers).astype(np.uint32))
    words = words[words & 0x7FFFFFFF != 0]
    if len(words) < ENOUGH or not 0.2 < np.mean(words >> 31) < 0.8:
        return run
    shares = np.bincount((words >> 20) & 15, minlength=16) / len(words)
    advice = "--header format=1 forces IBM, and format=5 IEEE."
    if run.sample_format == IEEE_FLOAT and not shares[0] and shares[8] > UNNORMALISED:
        note = f"The samples are marked as IEEE floats, but all have the form of IBM's, and are read so. {advice}"
        return replace(run, sample_format=IBM_FLOAT, notes=(*run.notes, note))
    if run.sample_format == IEEE_FLOAT or shares[0] < UNNORMALISED:
        return run
    is_ieee = shares[8] > 1.2 * shares[7] and 0.4 < shares[0] / shares[8] < 2.5
    verdict = "They have the form of IEEE floats, and are read so" if is_ieee else "They are still read as IBM's"
    note = f"The samples are marked as IBM floats, but {shares[0]:.0%} are unnormalised. {verdict}. {advice}"
    return replace(run, sample_format=IEEE_FLOAT if is_ieee else IBM_FLOAT, notes=(*run.notes, note))
