"""Correlating binned counts by FFT, into exact integer sums."""

import threading
from collections import defaultdict
from itertools import groupby

import numpy as np
from scipy import fft

from tlmpi import _counting
from tlmpi.arrays import IntArray, Words
from tlmpi.batch import Batch
from tlmpi.errors import TlmpiError
from tlmpi.observables.tally import Tally
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.grids import Grid
from tlmpi.plan.schedule import Stop
from tlmpi.team import cut

CHUNK_NUMBERS = 2**15  # transformed in one call, so that they stay in cache


def transform_sizes(L: int, grid: Grid) -> tuple[int, int]:
    """(bins counted at the later time, length of the FFT).

    The origin always has L // width bins. If they tile the ring, the FFT can wrap as the ring
    does. If not, the later bins run on round the ring and the origin is padded with zeros.
    """
    ring = L // grid.width
    if L % grid.width == 0 and fft.next_fast_len(ring) == ring:
        return ring, ring
    return ring + grid.bins - 1, fft.next_fast_len(ring + grid.bins - 1, real=True)


def snapshot_layout(experiment: Experiment, width: int) -> tuple[int, np.dtype]:
    """Length and type of one lane's stored counts. Counts of 0 or 1 are packed eight to a byte."""
    largest, bins = width * experiment.model.m, experiment.L // width
    return (-(-bins // 8) if largest == 1 else bins), np.min_scalar_type(largest)


class Estimator:
    """Measures configurations first .. batch.size - 1 of a batch into `tally`.

    `snapshots[origin, width]` holds the counts at each origin for which a lag is still to come.
    """

    def __init__(self, plan: Plan, batch: Batch, index: int, first: int) -> None:
        self.experiment, self.batch, self.first = plan.experiment, batch, first
        self.tally = Tally.empty(plan.experiment, plan.source.groups)
        self.snapshots: dict[tuple[int, int], np.ndarray] = {}
        self._lock = threading.Lock()
        start = index * plan.source.batch
        members = groupby(range(first, batch.size), key=lambda c: plan.source.group(start + c))
        runs = [(group, list(run)) for group, run in members]
        pieces = -(-batch.team.threads // len(runs))
        self._jobs = [
            (group, low, high)
            for group, run in runs
            for low, high in cut(run[0], run[-1] + 1, pieces)
        ]

    def measure(self, stop: Stop, rows: Words) -> None:
        """Store the origin and add the correlations of this stop, from the batch's `rows`."""
        grids = self.experiment.grids
        if stop.origin is not None:
            for width in {grid.width for grid in grids if grid.uses(stop.origin)}:
                self.snapshots[stop.origin, width] = self._snapshot(rows, width)

        alike = defaultdict(list)  # lags on the same bins share the later transform
        for lag, origin in stop.due:
            alike[grids[lag].bins_key].append((lag, origin))
        for (width, _, _), due in alike.items():
            jobs = [(rows, due, *job) for job in self._jobs]
            self.batch.team.each(self._correlate, jobs, self._numbers(width))

        for lag, origin in stop.due:
            width = grids[lag].width
            if not any(grid.width == width and grid.uses(origin) for grid in grids[lag + 1 :]):
                self.snapshots.pop((origin, width), None)

    def _numbers(self, width: int) -> int:
        return (
            (self.batch.size - self.first)
            * self.experiment.model.lanes
            * (self.experiment.L // width)
        )

    def _chunks(self, low: int, high: int, length: int) -> list[tuple[int, int]]:
        numbers = (high - low) * self.experiment.model.lanes * length
        return cut(low, high, -(-numbers // CHUNK_NUMBERS))

    def _snapshot(self, rows: Words, width: int) -> np.ndarray:
        model, bins = self.experiment.model, self.experiment.L // width
        length, dtype = snapshot_layout(self.experiment, width)
        snapshot = np.empty((self.batch.size - self.first, model.lanes, length), dtype)

        def fill(first: int, stop: int) -> None:
            for low, high in self._chunks(first, stop, bins):
                counts = self.batch.counts(rows, low, high, 0, width, bins).astype(dtype)
                stored = np.packbits(counts, axis=-1) if width * model.m == 1 else counts
                snapshot[low - self.first : high - self.first] = stored

        self.batch.team.split(fill, self.first, self.batch.size, self._numbers(width))
        return snapshot

    def _correlate(
        self, rows: Words, due: list[tuple[int, int]], group: int, first: int, stop: int
    ) -> None:
        experiment, grid = self.experiment, self.experiment.grids[due[0][0]]
        N, width = experiment.model.lanes, grid.width
        bins, length = transform_sizes(experiment.L, grid)
        centres = experiment.centres(width)[:, None].astype(float)
        spectra = np.zeros((len(due), N, N, length // 2 + 1), complex)
        for low, high in self._chunks(first, stop, length):
            counts = self.batch.counts(rows, low, high, grid.first * width, width, bins)
            later = fft.rfft(counts - centres, length)
            for spectrum, (_, origin) in zip(spectra, due, strict=True):
                counts = self.snapshots[origin, width][low - self.first : high - self.first]
                if width * experiment.model.m == 1:
                    counts = np.unpackbits(counts, axis=-1, count=experiment.L)
                earlier = fft.rfft(counts - centres, length)
                _counting.add_cross_spectra(spectrum, later, earlier, self.batch.path)
        for spectrum, (lag, _) in zip(spectra, due, strict=True):
            sums = rounded(fft.irfft(spectrum, length)[..., : grid.bins])
            with self._lock:
                self.tally.sums[lag][group] += sums
                self.tally.samples[lag, group] += stop - first


def rounded(values: np.ndarray) -> IntArray:
    """The integers that an FFT's output stands for, or an error if that is in any doubt."""
    integers = np.rint(values)
    worst = abs(values - integers).max()
    if not (worst < 0.125 and abs(integers).max() < 2**48):
        raise TlmpiError(
            f"the FFT's rounding error ({worst:.2g} on sums up to {abs(integers).max():.2g}) is "
            "too large to recover the exact sums; lower resolution or batch"
        )
    return integers.astype(np.int64)
