"""The structure function: binned counts, correlated by FFT into exact integer sums."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from numpy import fft

from tlmpi import _counting
from tlmpi.arrays import Array, IntArray, Words
from tlmpi.observables.closed_ring import (
    ClosedRing,
    closed_length,
    fast_length,
    long_wave_sums,
    rounded,
    rounded_at,
)
from tlmpi.observables.recorder import Recorder
from tlmpi.observables.segments import Segments
from tlmpi.observables.tally import OF_S
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.grids import NUMBERS, Grid
from tlmpi.plan.long_waves import NAME as LONG_WAVES
from tlmpi.plan.schedule import Stop
from tlmpi.team import cut

CHUNK_NUMBERS = 2**15  # transformed in one call, so that they stay in cache
LAGS_AT_ONCE = 8  # that share a transform; each holds spectra of the whole ring meanwhile

Due = tuple[int, int]  # a lag's index, and an origin


def transform_sizes(L: int, grid: Grid) -> tuple[int, int]:
    """(bins counted at the later time, length of the FFT) for S.

    The origin always has L // width bins. If they tile the ring, the FFT can wrap as the ring
    does. If not, the later bins run on round the ring and the origin is padded with zeros.
    """
    ring = L // grid.width
    if L % grid.width == 0:
        return ring, closed_length(ring)
    return ring + grid.bins - 1, fast_length(ring + grid.bins - 1)


def segments_for(L: int, grid: Grid) -> Segments | None:
    """None where one transform of the whole closed ring serves as well."""
    if not grid.has_long_waves:
        return None
    layout = grid.layout(L)
    reach = max(int(abs(x).max(initial=0)) for x in layout.displacements.values())
    return Segments.cheapest(layout.ring, reach) if Segments.pay(layout.ring, reach) else None


def workspace_bytes(experiment: Experiment) -> int:
    """The most that one thread holds: spectra, an inverse transform of them, and a chunk."""
    N, most = experiment.model.lanes, 0
    whole_ring = []
    for grid in experiment.grids:
        if segments := segments_for(experiment.L, grid):
            most = max(most, segments.workspace_bytes(N))
        if not segments or experiment.L % grid.width:
            whole_ring.append(grid)
    for width, alike in Counter(grid.width for grid in whole_ring).items():
        grid = max((one for one in whole_ring if one.width == width), key=lambda g: g.bins)
        ring = closed_length(grid.layout(experiment.L).ring)
        length = max(ring, transform_sizes(experiment.L, grid)[1])
        spectra = N * N * (length * (2 * min(alike, LAGS_AT_ONCE) + 3) + 8 * grid.bins)
        most = max(most, 8 * (spectra + 5 * max(N * length, CHUNK_NUMBERS)))
    return most


def snapshot_layout(experiment: Experiment, width: int) -> tuple[int, np.dtype]:
    """Length and type of one lane's stored counts. Counts of 0 or 1 are packed eight to a byte."""
    largest, bins = width * experiment.model.m, experiment.L // width
    return (-(-bins // 8) if largest == 1 else bins), np.min_scalar_type(largest)


class StructureFunction(Recorder):
    """The observable that every run has. `memory[origin, width]` holds an origin's counts."""

    name = OF_S
    _particles: IntArray  # [configuration, lane]; they are conserved, and so counted once

    def measure(self, stop: Stop, rows: Words) -> None:
        grids = self.experiment.grids
        if not hasattr(self, "_particles"):
            self._particles = self.batch.particles(rows)
        if NUMBERS in self.tally.observed:
            self._add_numbers([lag for lag, _ in stop.due])
        if stop.origin is not None:
            for width in {grid.width for grid in grids if grid.uses(stop.origin)}:
                self.memory[stop.origin, width] = self._snapshot(rows, width)

        # Lags whose later bins are the same share their transform.
        passes: dict[tuple[Callable[..., None], object], list[Due]] = defaultdict(list)
        for lag, origin in stop.due:
            grid = grids[lag]
            tiles = self.experiment.L % grid.width == 0
            if segments_for(self.experiment.L, grid):
                passes[self._correlate_segments, lag].append((lag, origin))
            elif tiles or grid.has_long_waves:
                passes[self._correlate_closed, grid.width].append((lag, origin))
            if not tiles:
                passes[self._correlate_open, grid.bins_key].append((lag, origin))
        for (correlate, _), due in passes.items():
            for start in range(0, len(due), LAGS_AT_ONCE):
                jobs = [(rows, due[start : start + LAGS_AT_ONCE], *job) for job in self.jobs]
                self.batch.team.each(correlate, jobs, self._numbers(grids[due[0][0]].width))

        for lag, origin in stop.due:
            width = grids[lag].width
            if not any(grid.width == width and grid.uses(origin) for grid in grids[lag + 1 :]):
                self.memory.pop((origin, width), None)

    def _add_numbers(self, lags: list[int]) -> None:
        u = np.insert(self._particles - self.experiment.particles, 0, 1, axis=1)
        for group, low, high in self.jobs if lags else ():
            products = u[low:high].T @ u[low:high]
            for lag in lags:
                self.tally.observed[NUMBERS][lag][group] += products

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

    def _origin(self, origin: int, width: int, low: int, high: int) -> np.ndarray:
        counts = self.memory[origin, width][self.own(low, high)]
        if width * self.experiment.model.m == 1:
            return np.unpackbits(counts, axis=-1, count=self.experiment.L)
        return counts

    def _correlate_open(
        self, rows: Words, due: list[Due], group: int, first: int, stop: int
    ) -> None:
        """S, on bins that do not tile the ring."""
        experiment, grid = self.experiment, self.experiment.grids[due[0][0]]
        N, width = experiment.model.lanes, grid.width
        bins, length = transform_sizes(experiment.L, grid)
        centres = experiment.centres(width)[:, None].astype(float)
        spectra = np.zeros((len(due), N, N, length // 2 + 1), complex)
        for low, high in self._chunks(first, stop, length):
            counts = self.batch.counts(rows, low, high, grid.first * width, width, bins)
            later = fft.rfft(counts - centres, length)
            for spectrum, (_, origin) in zip(spectra, due, strict=True):
                earlier = fft.rfft(self._origin(origin, width, low, high) - centres, length)
                self._add_products(spectrum, later, earlier)
        for spectrum, (lag, _) in zip(spectra, due, strict=True):
            sums = rounded(fft.irfft(spectrum, length)[..., : grid.bins])
            with self.lock:
                self.tally.sums[lag][group] += sums

    def _correlate_closed(
        self, rows: Words, due: list[Due], group: int, first: int, stop: int
    ) -> None:
        """The long waves, and with them S if the bins tile the ring."""
        experiment, grids = self.experiment, [self.experiment.grids[lag] for lag, _ in due]
        N, width, ring = experiment.model.lanes, grids[0].width, ClosedRing(experiment, grids[0])
        across, earlier_only = np.zeros((2, len(due), N, N, ring.length // 2 + 1), complex)
        later_only = np.zeros_like(across[0])
        for low, high in self._chunks(first, stop, ring.length):
            counts = self.batch.counts(rows, low, high, 0, width, experiment.L // width)
            particles = self._particles[low:high]
            later = ring.transform(ring.closed(counts, particles))
            if any(grid.has_long_waves for grid in grids):
                self._add_products(later_only, later, later)
            for k, (_, origin) in enumerate(due):
                kept = self._origin(origin, width, low, high)
                earlier = ring.transform(ring.closed(kept, particles))
                self._add_products(across[k], later, earlier)
                if grids[k].has_long_waves:
                    self._add_products(earlier_only[k], earlier, earlier)
        for k, ((lag, _), grid) in enumerate(zip(due, grids, strict=True)):
            equal_time = ring.inverse(earlier_only[k] + later_only) if grid.has_long_waves else None
            self._add_closed(lag, group, ring.inverse(across[k]), equal_time)

    def _correlate_segments(
        self, rows: Words, due: list[Due], group: int, first: int, stop: int
    ) -> None:
        """The same sums for one lag, on a ring that is far longer than their displacements."""
        ((lag, origin),), experiment = due, self.experiment
        grid = experiment.grids[lag]
        ring, segments = ClosedRing(experiment, grid), segments_for(experiment.L, grid)
        assert segments

        def ends() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for low in range(first, stop, segments.configurations):
                high, width = min(stop, low + segments.configurations), grid.width
                later = self.batch.counts(rows, low, high, 0, width, experiment.L // width)
                earlier, particles = (
                    self._origin(origin, width, low, high),
                    self._particles[low:high],
                )
                yield ring.closed(later, particles), ring.closed(earlier, particles)

        both = segments.correlate(
            ends(), ring.centre, experiment.model.lanes, self.batch.instruction_set
        )
        self._add_closed(lag, group, *both)

    def _add_closed(self, lag: int, group: int, across: Array, equal_time: Array | None) -> None:
        L, grid, found = self.experiment.L, self.experiment.grids[lag], []
        if L % grid.width == 0:
            window = grid.first + np.arange(grid.bins)
            found.append((self.tally.sums[lag], rounded_at(across, window)))
        if equal_time is not None:
            sums = long_wave_sums(grid.layout(L), across, equal_time)
            found.append((self.tally.observed[LONG_WAVES][lag], sums))
        with self.lock:
            for total, sums in found:
                total[group] += sums

    def _add_products(self, total: np.ndarray, later: np.ndarray, earlier: np.ndarray) -> None:
        _counting.add_cross_spectra(total, later, earlier, self.batch.instruction_set)
