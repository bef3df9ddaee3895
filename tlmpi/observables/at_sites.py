"""What needs no uniform ring: the density on each site, and the flow across one bond."""

from collections.abc import Iterator

import numpy as np

from tlmpi import _counting
from tlmpi.errors import TlmpiError
from tlmpi.observables.recorder import Recorder, Sampling
from tlmpi.plan import flow_sums, witnesses
from tlmpi.plan.grids import FLOW_HISTOGRAMS, FLOW_POWERS, PROFILE
from tlmpi.plan.schedule import Stop
from tlmpi.plan.stage import Timing


class Density(Recorder):
    """sums[species, site] counts the particles there, at each origin's time plus the lag."""

    name = PROFILE

    def measure(self, stop: Stop, seen: Sampling) -> None:
        def work(group: int, first: int, last: int) -> None:
            sums, totals = seen.batch.profile(seen.rows, first, last)
            totals, sites = totals.T, witnesses.sites_of(self.experiment.system)
            if (width := sites.stop - sites.start) < self.L:
                few = min(last, first + witnesses.WITNESSES)
                totals = seen.counts(first, few, width, 1, sites.start)[..., 0]
            for index, origin in stop.due:
                self.add(seen, self.grids[index].lag, origin, group, sums)
                seen.witness(self.grids[index].lag, self.name, group, first, totals)

        if stop.due:
            words = len(seen.members) * self.dynamics.cells * self.L // 64
            seen.team.each(work, seen.jobs_for(words), words)

    def needs_rows(self, stop: Stop) -> bool:
        return bool(stop.due)

    def workspace(self) -> int:
        """The species' bits of a full batch, and their sums."""
        return 80 * self.dynamics.species * self.dynamics.capacity * self.L

    def weight(self, stop: Stop) -> float:
        return bool(stop.due) / 200


class Flow(Recorder):
    """The kernel counts the hops. `memory[origin, 0]` holds its counts at an origin."""

    name = FLOW_POWERS

    def measure(self, stop: Stop, seen: Sampling) -> None:
        now = seen.batch.ring.flows[seen.members.start : seen.members.stop]
        if stop.origin is not None:
            self.memory[stop.origin, 0] = now.copy()
        for index, origin in stop.due:
            lag, flows = self.grids[index].lag, now - self.memory[origin, 0]
            histograms = seen.tally.sums[lag][FLOW_HISTOGRAMS]
            if (largest := abs(flows).max()) >= min(
                flow_sums.room(histograms.shape[2]), flow_sums.LARGEST
            ):
                raise TlmpiError(f"a flow of {largest} at lag {lag:g} is beyond all chance")
            for group, first, last in seen.jobs_for(0):
                own = flows[seen.own(first, last)]
                powers = np.zeros((own.shape[1], flow_sums.POWERS, flow_sums.DIGITS), np.int64)
                _counting.add_flows(
                    own, powers, histograms[group], flow_sums.DIGIT_BITS, flow_sums.COARSER
                )
                self.add(seen, lag, origin, group, powers)
                seen.witness(lag, self.name, group, first, own[:, : self.dynamics.species])
            if self.is_last_for(origin, index):
                del self.memory[origin, 0]

    def needs_rows(self, stop: Stop) -> bool:
        return False

    def kept(self) -> Iterator[tuple[int, list[Timing]]]:
        yield 8 * self.dynamics.flows, list(self.stage.timings)
