"""The structure function: binned counts, correlated by FFT into exact integer sums.

    sums[a, b, j] = sum over samples and bins i of c^a_{i + first + j}(t) c^b_i(0),

where c is a species' count in a bin, less its centre.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from numpy import fft

from tlmpi import _counting
from tlmpi.arrays import Array
from tlmpi.observables.closed_ring import (
    ClosedRing,
    closed_length,
    fast_length,
    long_wave_sums,
    rounded,
    rounded_at,
)
from tlmpi.observables.recorder import Recorder, Sampling
from tlmpi.observables.segments import AT_ONCE, Segments
from tlmpi.plan.grids import NUMBERS, Grid, S
from tlmpi.plan.long_waves import NAME as LONG_WAVES
from tlmpi.plan.schedule import Stop
from tlmpi.plan.stage import Timing
from tlmpi.team import cut

CHUNK_NUMBERS = 2**15  # transformed in one call, so that they stay in cache
LAGS_AT_ONCE = 8  # that share a transform; each holds spectra of the whole ring meanwhile

Due = list[tuple[Grid, int]]  # lags, each with its origin


def transform_sizes(L: int, grid: Grid) -> tuple[int, int]:
    """(bins counted at the later time, length of the FFT) for S.

    The origin always has L // width bins. If they tile the ring, the FFT can wrap as the ring
    does. If not, the later bins run on round the ring and the origin is padded with zeros.
    """
    ring = L // grid.width
    if L % grid.width == 0:
        return ring, closed_length(ring)
    return ring + grid.bins - 1, fast_length(ring + grid.bins - 1)


def segments_for(L: int, grid: Grid, together: int) -> Segments | None:
    """For groups of so many configurations. None where NumPy's transforms serve as well."""
    if not grid.has_long_waves:
        return None
    layout = grid.layout(L)
    reach = max(int(abs(x).max(initial=0)) for x in layout.displacements.values())
    if Segments.pay(layout.ring, reach):
        return Segments.cheapest(layout.ring, reach)
    return Segments.whole(layout.ring) if 2 * together >= AT_ONCE else None


class ParticleNumbers(Recorder):
    """What the analysis needs to take each sample's own constant from S.

    If the numbers can change, `memory[origin, 0]` holds an origin's.
    """

    name, needs_particles = NUMBERS, True

    def measure(self, stop: Stop, seen: Sampling) -> None:
        u = np.insert(seen.particles - self.experiment.system.particles, 0, 1, axis=1)
        if stop.origin is not None and not self.dynamics.conserves_species:
            self.memory[stop.origin, 0] = u
        for index, origin in stop.due:
            earlier = self.memory.get((origin, 0), u)
            for group, low, high in seen.jobs:
                products = u[low:high].T @ earlier[low:high]
                self.add(seen, self.grids[index].lag, origin, group, products)
            if self.is_last_for(origin, index):
                self.memory.pop((origin, 0), None)


class StructureFunction(Recorder):
    """S and its long waves. `memory[origin, width]` holds an origin's counts."""

    name, needs_particles = S, True

    def measure(self, stop: Stop, seen: Sampling) -> None:
        if stop.origin is not None:
            for width in self._widths_using(stop.origin):
                self.memory[stop.origin, width] = self._remembered(seen, width)

        # Lags whose later bins are the same share their transform.
        passes: dict[tuple[Callable[..., None], object], Due] = defaultdict(list)
        for index, origin in stop.due:
            grid = self.grids[index]
            tiles = self.L % grid.width == 0
            if self._segments(grid):
                passes[self._correlate_segments, index].append((grid, origin))
            elif tiles or grid.has_long_waves:
                passes[self._correlate_closed, grid.width].append((grid, origin))
            if not tiles:
                passes[self._correlate_open, grid.bins_key].append((grid, origin))
        for (correlate, _), due in passes.items():
            for start in range(0, len(due), LAGS_AT_ONCE):
                jobs = [(seen, due[start : start + LAGS_AT_ONCE], *job) for job in seen.jobs]
                seen.team.each(correlate, jobs, self._numbers(seen, due[0][0].width))

        for index, origin in stop.due:
            if (width := self.grids[index].width) not in self._widths_using(origin, index + 1):
                self.memory.pop((origin, width), None)

    def kept(self) -> Iterator[tuple[int, list[Timing]]]:
        for width in {grid.width for grid in self.grids}:
            length, dtype = self._layout(width)
            pairs = zip(self.grids, self.stage.timings, strict=True)
            waiting = [timing for grid, timing in pairs if grid.width == width]
            yield self.dynamics.species * length * dtype.itemsize, waiting

    def workspace(self) -> int:
        """Spectra, an inverse transform of them, and a chunk."""
        L, N, most, whole_ring = self.L, self.dynamics.species, 0, []
        for grid in self.grids:
            if segments := self._segments(grid):
                most = max(most, segments.workspace_bytes(N))
            if not segments or L % grid.width:
                whole_ring.append(grid)
        for width, alike in Counter(grid.width for grid in whole_ring).items():
            grid = max((one for one in whole_ring if one.width == width), key=lambda g: g.bins)
            length = max(closed_length(grid.layout(L).ring), transform_sizes(L, grid)[1])
            spectra = N * N * (length * (2 * min(alike, LAGS_AT_ONCE) + 3) + 8 * grid.bins)
            most = max(most, 8 * (spectra + 5 * max(N * length, CHUNK_NUMBERS)))
        return most

    def weight(self, stop: Stop) -> float:
        return sum(1 / self.grids[index].width for index, _ in stop.due)

    def _segments(self, grid: Grid) -> Segments | None:
        stage = self.stage
        return segments_for(self.L, grid, min(stage.P, stage.batch // stage.parts))

    def _widths_using(self, origin: int, first: int = 0) -> Iterator[int]:
        """Each once, of the lags from that index on."""
        found, timings = set(), self.stage.timings
        for index in range(first, len(timings)):
            if (width := self.grids[index].width) not in found and timings[index].uses(origin):
                found.add(width)
                yield width

    def _layout(self, width: int) -> tuple[int, np.dtype]:
        """Length and type of one species' stored counts. Those of 0 or 1 go eight to a byte."""
        largest, bins = width * self.dynamics.capacity, self.L // width
        return (-(-bins // 8) if largest == 1 else bins), np.min_scalar_type(largest)

    def _numbers(self, seen: Sampling, width: int) -> int:
        return len(seen.members) * self.dynamics.species * (self.L // width)

    def _chunks(self, low: int, high: int, length: int) -> list[tuple[int, int]]:
        return cut(low, high, -(-(high - low) * self.dynamics.species * length // CHUNK_NUMBERS))

    def _remembered(self, seen: Sampling, width: int) -> np.ndarray:
        (length, dtype), packed = self._layout(width), width * self.dynamics.capacity == 1
        kept = np.empty((len(seen.members), self.dynamics.species, length), dtype)

        def fill(first: int, stop: int) -> None:
            for low, high in self._chunks(first, stop, self.L // width):
                counts = seen.counts(low, high, width).astype(dtype)
                kept[seen.own(low, high)] = np.packbits(counts, axis=-1) if packed else counts

        seen.team.split(fill, seen.members.start, seen.members.stop, self._numbers(seen, width))
        return kept

    def _origin(self, origin: int, width: int, members: slice) -> np.ndarray:
        counts = self.memory[origin, width][members]
        if width * self.dynamics.capacity == 1:
            return np.unpackbits(counts, axis=-1, count=self.L)
        return counts

    def _correlate_open(self, seen: Sampling, due: Due, group: int, first: int, stop: int) -> None:
        """S, on bins that do not tile the ring."""
        N, width, site = self.dynamics.species, due[0][0].width, due[0][0].first * due[0][0].width
        bins, length = transform_sizes(self.L, due[0][0])
        centres = self.experiment.centres(width)[:, None].astype(float)
        spectra = np.zeros((len(due), N, N, length // 2 + 1), complex)
        for low, high in self._chunks(first, stop, length):
            later = fft.rfft(seen.counts(low, high, width, bins, site) - centres, length)
            for spectrum, (_, origin) in zip(spectra, due, strict=True):
                earlier = fft.rfft(
                    self._origin(origin, width, seen.own(low, high)) - centres, length
                )
                _add_products(seen, spectrum, later, earlier)
        for spectrum, (grid, origin) in zip(spectra, due, strict=True):
            sums = rounded(fft.irfft(spectrum, length)[..., : grid.bins])
            self.add(seen, grid.lag, origin, group, sums)

    def _correlate_closed(
        self, seen: Sampling, due: Due, group: int, first: int, stop: int
    ) -> None:
        """The long waves, and with them S if the bins tile the ring."""
        N, width = self.dynamics.species, due[0][0].width
        ring = ClosedRing(self.experiment, due[0][0])
        across, earlier_only = np.zeros((2, len(due), N, N, ring.length // 2 + 1), complex)
        later_only = np.zeros_like(across[0])
        for low, high in self._chunks(first, stop, ring.length):
            particles = seen.particles[low:high]
            later = ring.transform(ring.closed(seen.counts(low, high, width), particles))
            if any(grid.has_long_waves for grid, _ in due):
                _add_products(seen, later_only, later, later)
            for k, (grid, origin) in enumerate(due):
                kept = self._origin(origin, width, seen.own(low, high))
                earlier = ring.transform(ring.closed(kept, particles))
                _add_products(seen, across[k], later, earlier)
                if grid.has_long_waves:
                    _add_products(seen, earlier_only[k], earlier, earlier)
        for k, (grid, origin) in enumerate(due):
            equal_time = ring.inverse(earlier_only[k] + later_only) if grid.has_long_waves else None
            self._add_closed(seen, grid, origin, group, ring.inverse(across[k]), equal_time)

    def _correlate_segments(
        self, seen: Sampling, due: Due, group: int, first: int, stop: int
    ) -> None:
        """The same sums for one lag, by the kernel's transform of segments or of a short ring."""
        ((grid, origin),) = due
        ring, segments = ClosedRing(self.experiment, grid), self._segments(grid)
        assert segments

        def ends() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for low in range(first, stop, segments.configurations):
                high = min(stop, low + segments.configurations)
                later, particles = seen.counts(low, high, grid.width), seen.particles[low:high]
                earlier = self._origin(origin, grid.width, seen.own(low, high))
                yield ring.closed(later, particles), ring.closed(earlier, particles)

        both = segments.correlate(
            ends(), ring.centre, self.dynamics.species, seen.batch.instruction_set
        )
        self._add_closed(seen, grid, origin, group, *both)

    def _add_closed(
        self,
        seen: Sampling,
        grid: Grid,
        origin: int,
        group: int,
        across: Array,
        equal_time: Array | None,
    ) -> None:
        if self.L % grid.width == 0:
            sums = rounded_at(across, grid.first + np.arange(grid.bins))
            self.add(seen, grid.lag, origin, group, sums)
        if equal_time is not None:
            sums = long_wave_sums(grid.layout(self.L), across, equal_time)
            seen.add(grid.lag, LONG_WAVES, group, sums)


def _add_products(
    seen: Sampling, total: np.ndarray, later: np.ndarray, earlier: np.ndarray
) -> None:
    _counting.add_cross_spectra(total, later, earlier, seen.batch.instruction_set)
