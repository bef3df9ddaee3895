"""The structure function: binned counts, correlated by FFT into exact integer sums."""

from collections import defaultdict

import numpy as np
from scipy import fft

from tlmpi import _counting
from tlmpi.arrays import IntArray, Words
from tlmpi.errors import TlmpiError
from tlmpi.observables.recorder import Recorder
from tlmpi.observables.tally import OF_S
from tlmpi.plan.experiment import Experiment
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


class StructureFunction(Recorder):
    """The observable that every run has. `memory[origin, width]` holds an origin's counts."""

    name = OF_S

    def measure(self, stop: Stop, rows: Words) -> None:
        grids = self.experiment.grids
        if stop.origin is not None:
            for width in {grid.width for grid in grids if grid.uses(stop.origin)}:
                self.memory[stop.origin, width] = self._snapshot(rows, width)

        alike = defaultdict(list)  # lags on the same bins share the later transform
        for lag, origin in stop.due:
            alike[grids[lag].bins_key].append((lag, origin))
        for (width, _, _), due in alike.items():
            jobs = [(rows, due, *job) for job in self.jobs]
            self.batch.team.each(self._correlate, jobs, self._numbers(width))

        for lag, origin in stop.due:
            width = grids[lag].width
            if not any(grid.width == width and grid.uses(origin) for grid in grids[lag + 1 :]):
                self.memory.pop((origin, width), None)

    def _numbers(self, width: int) -> int:
        return len(self.members) * self.experiment.model.lanes * (self.experiment.L // width)

    def _chunks(self, low: int, high: int, length: int) -> list[tuple[int, int]]:
        numbers = (high - low) * self.experiment.model.lanes * length
        return cut(low, high, -(-numbers // CHUNK_NUMBERS))

    def _snapshot(self, rows: Words, width: int) -> np.ndarray:
        model, bins = self.experiment.model, self.experiment.L // width
        length, dtype = snapshot_layout(self.experiment, width)
        snapshot = np.empty((len(self.members), model.lanes, length), dtype)

        def fill(first: int, stop: int) -> None:
            for low, high in self._chunks(first, stop, bins):
                counts = self.batch.counts(rows, low, high, 0, width, bins).astype(dtype)
                stored = np.packbits(counts, axis=-1) if width * model.m == 1 else counts
                snapshot[self.own(low, high)] = stored

        self.batch.team.split(fill, self.members.start, self.members.stop, self._numbers(width))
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
                counts = self.memory[origin, width][self.own(low, high)]
                if width * experiment.model.m == 1:
                    counts = np.unpackbits(counts, axis=-1, count=experiment.L)
                earlier = fft.rfft(counts - centres, length)
                _counting.add_cross_spectra(spectrum, later, earlier, self.batch.path)
        for spectrum, (lag, _) in zip(spectra, due, strict=True):
            sums = rounded(fft.irfft(spectrum, length)[..., : grid.bins])
            with self.lock:
                self.tally.sums[lag][group] += sums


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
