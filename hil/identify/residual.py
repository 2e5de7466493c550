"""What is left after a fit, and how much independent information it holds."""

import numpy as np

from hil.model.arrays import Floats


def autocorrelation(residual: Floats) -> Floats:
    power = np.abs(np.fft.rfft(residual, 2 * residual.size)) ** 2
    sums = np.fft.irfft(power)[: residual.size]
    correlation: Floats = sums / (sums[0] + 1e-300)
    return correlation


def correlation_length(residual: Floats) -> float:
    """How many samples are worth one independent sample: 1 for white noise."""
    correlation = autocorrelation(residual)[1:]
    faded = np.flatnonzero(correlation < 2.5 / np.sqrt(residual.size))
    return 1 + 2 * float(correlation[: faded[0] if faded.size else None].sum())


def coloured(rows: Floats, residual: Floats) -> Floats:
    """`rows` times the residual's correlation matrix, tapered as Newey and West do."""
    length, size = correlation_length(residual), residual.size
    if length == 1:
        return rows
    lags = int(min(max(4 * length, 20), size / 4))
    half = autocorrelation(residual)[:lags] * np.linspace(1, 0, lags, endpoint=False)
    spectrum = 2 * np.fft.rfft(half, 2 * size).real - 1
    return np.fft.irfft(np.fft.rfft(rows, 2 * size) * spectrum)[:, :size]
