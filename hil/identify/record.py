"""What an experiment saw, its noise, and how much independent information a residual holds."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.model.arrays import Floats


@dataclass(frozen=True)
class Record:
    """Measurements at the times they were taken, and an output that holds between its own times."""

    times: Floats
    pv: Floats
    out_times: Floats
    out: Floats
    out_before: float | None = None  # default: the first output
    closed_loop: bool = False

    @property
    def span(self) -> float:
        return float(self.times[-1] - self.times[0])

    @property
    def spacing(self) -> float:
        return self.span / (self.times.size - 1)

    @property
    def resting_out(self) -> float:
        return float(self.out[0]) if self.out_before is None else self.out_before

    @property
    def held_out(self) -> Floats:
        """The output in force at each measurement."""
        return np.append(self.resting_out, self.out)[self.out_times.searchsorted(self.times)]

    def only(self, keep: np.ndarray) -> "Record":
        """The same output, and the measurements that `keep` selects."""
        return replace(self, times=self.times[keep], pv=self.pv[keep])

    def most_excited(self, count: int) -> "Record":
        """The stretch of `count` measurements in which the output varies most, with a little before it."""
        held = self.held_out - self.out.mean()
        sums, squares = (np.append(0.0, np.cumsum(values)) for values in (held, held**2))
        variety = squares[count:] - squares[:-count] - (sums[count:] - sums[:-count]) ** 2 / count
        first = int(np.argmax(variety))
        times, pv = self.times[first : first + count], self.pv[first : first + count]
        begin, end = self.out_times.searchsorted([times[0] - (times[-1] - times[0]) / 3, times[-1]], "right")
        begin = max(begin - 1, 0)
        moves = slice(begin, max(end, begin + 1))
        before = float(self.out[begin]) if begin else self.resting_out
        return Record(times, pv, self.out_times[moves], self.out[moves], before, self.closed_loop)

    def thinned(self, most: int) -> "Record":
        """Block means, so that neither signal has more than `most` values."""
        thin = self
        if self.times.size > most:
            starts = np.arange(0, self.times.size, -(-self.times.size // most))
            counts = np.diff(starts, append=self.times.size)
            times, pv = (np.add.reduceat(values, starts) / counts for values in (self.times, self.pv))
            thin = replace(thin, times=times, pv=pv)
        if np.count_nonzero(np.diff(self.out)) > most:
            edges = np.linspace(self.out_times[0], self.out_times[-1], most + 1)
            area = np.append(0.0, np.cumsum(self.out[:-1] * np.diff(self.out_times)))
            out = np.diff(np.interp(edges, self.out_times, area)) / np.diff(edges)
            thin = replace(thin, out_times=edges[:-1], out=out, out_before=self.resting_out)
        return thin


def noise_level(pv: Floats) -> float:
    """The standard deviation of white noise on a smooth signal; jumps and spikes are left out."""
    second_differences = np.abs(np.diff(pv, 2)) / np.sqrt(6)
    if second_differences.size == 0:
        return 0.0
    # The 70th percentile of |N(0, 1)| is 1.04. It still sees coarse quantisation, where the median is 0.
    usual = second_differences[second_differences <= 4.5 * np.quantile(second_differences, 0.7)]
    return float(np.sqrt(np.mean(usual**2)))


def without_spikes(record: Record) -> Record:
    """Drops measurements that are not finite, or that stand far off the course of their neighbours."""
    record = record.only(np.isfinite(record.pv))
    if record.pv.size < 10:
        return record
    around = np.sort(sliding_window_view(np.pad(record.pv, 3, mode="reflect"), 7), axis=1)
    allowed = 5 * noise_level(record.pv) + 2.5 * (around[:, 4] - around[:, 2]) + 0.01 * np.std(record.pv)
    return record.only(np.abs(record.pv - around[:, 3]) <= allowed)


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
