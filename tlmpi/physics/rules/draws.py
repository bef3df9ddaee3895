"""Exact draws of a chain round a ring, with free or fixed totals. The kernel makes them.

A ring is a closed walk through the chain's graph, and there are two ways to draw one.

*Step by step.* The walk starts at a typical node, and stops a little short of the ring's end. It is
kept with a chance in proportion to that of closing, and its last stretch is repeated until it does.

*From counts.* The totals of the fields often fix how often the walk visits each node. The counts of
its edges are then independent Poisson numbers, under linear constraints, and all closed walks with
those counts are equally likely. Some counts are drawn, and the constraints give the *pivots*, whose
Poisson probabilities decide whether to keep them. Each node's edges are then taken in random order.
Elsewhere, walks are drawn step by step until one has the totals.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tlmpi.arrays import Array, IntArray, Words
from tlmpi.errors import TlmpiError
from tlmpi.physics.ensembles import CURE
from tlmpi.physics.rules.chain import Chain
from tlmpi.physics.rules.densities import Shares, whole_numbers
from tlmpi.physics.rules.fluid import Fluid
from tlmpi.physics.rules.language import Language
from tlmpi.physics.rules.process import Process
from tlmpi.physics.starts import Counted, Fillable, Start, Stepwise, Walk

MOST_WORK = 2e7  # cells drawn for one configuration, with all that are rejected; or 100 rings
_CELLS_FOR_A_COUNT = 15  # take as long as one Poisson number


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainStart(Start):
    fluid: Fluid
    fixed: IntArray  # [total, species]: the combinations whose totals are those of `shares`
    shares: list[Shares] | None
    words: str
    stationary: bool
    free_numbers: bool

    def fill(self, batch: Fillable) -> None:
        batch.walk(self.walk(batch.L))

    def walk(self, L: int) -> Walk:
        chain, process = self.fluid.chain, self.fluid.process
        stepwise = _stepwise(chain, L)
        if self.shares is None or not len(self.fixed):
            return stepwise
        numbers = [whole_numbers(shares, L) for shares in self.shares]
        particles = [numbers[lane][process.states[lane][state]] for lane, state in process.species]
        amounts, totals = self.fixed @ self.fluid.counts, self.fixed @ particles
        most = max(MOST_WORK, 100.0 * L * process.lanes)
        counted, tries = _counted(chain, L, amounts, totals)
        if counted and tries * _CELLS_FOR_A_COUNT * len(chain.chances) <= most:
            return counted
        spread = chain.covariances(amounts, L, chain.reach)[1].sum(axis=0)
        tries = math.sqrt(np.linalg.det(np.eye(len(totals)) + 2 * math.pi * L * spread))
        if tries * L * process.lanes <= most:
            of_states = np.zeros((len(totals), process.lanes, max(process.sizes)), np.int64)
            of_states[:, *np.transpose(process.species)] = self.fixed
            return replace(stepwise, amounts=of_states, totals=totals)
        raise TlmpiError(
            f"exact draws of this stationary measure with fixed particle numbers would take too "
            f"long on L = {L} sites; set {CURE}, which also has no ring bias"
        )


def independent_cells(process: Process, shares: list[Shares]) -> Fluid:
    """Each cell by itself at these densities, whether or not that is stationary."""
    full = Language.full(process.sizes, 0)
    pairs = zip(full.lane, full.state, strict=True)
    chances = np.array([shares[lane][process.states[lane][state]] for lane, state in pairs])
    return Fluid(process, Chain(replace(full, codes=full.codes[chances > 0]), chances[chances > 0]))


def _graph(chain: Chain) -> tuple[IntArray, IntArray, IntArray, IntArray, Words]:
    """The fields of a Walk."""
    language = chain.language
    nodes = np.split(chain.chances, language.first_edges[1:-1])
    shares = np.concatenate([own / np.cumsum(own[::-1])[::-1] for own in nodes])
    odds = (2.0**64 * np.minimum(_rounded(shares), 1 - 2.0**-53)).astype(np.uint64)
    return language.node_lane, language.first_edges, language.head, language.state, odds


def _stepwise(chain: Chain, L: int) -> Stepwise:
    starts, last = chain.visits[: len(chain.transfer)], min(L, 8)
    while True:  # the kernel fills words of 64 sites
        head = (L - last) // 64 * 64
        closing = np.linalg.matrix_power(chain.transfer, L - head) / starts
        if head == 0 or closing.max() < 1.1:
            break
        last = min(L, 2 * (L - head))
    if not (most := closing.max() if head else closing.diagonal().max()) > 0:
        raise TlmpiError(f"no ring of L = {L} sites fits this stationary measure; change L")
    no_totals = np.zeros((0, 1, 1), np.int64), np.zeros(0, np.int64)
    return Stepwise(*_graph(chain), starts, head, closing / most, *no_totals)


def _counted(
    chain: Chain, L: int, amounts: Array, totals: IntArray
) -> tuple[Counted | None, float]:
    """None unless the totals fix the visits to all nodes. Also about the tries that it takes."""
    language, rank = chain.language, np.linalg.matrix_rank
    leaving, entering = (np.eye(len(language.nodes))[:, e] for e in (language.tail, language.head))
    constraints = np.vstack([language.lane == 0, amounts, leaving - entering])
    if rank(np.vstack([constraints, leaving])) > rank(constraints):
        return None, math.inf
    wanted = np.concatenate([[L], totals, np.zeros(len(leaving))])

    means = _rounded(L * chain.frequencies)
    rest, pivots = constraints, []
    for edge in np.argsort(-_rounded(means, 20), kind="stable"):  # the largest make the best
        if (length := np.linalg.norm(column := rest[:, edge])) > 1e-7:
            pivots.append(edge)
            rest = rest - np.outer(column, column @ rest) / length**2
    free = np.setdiff1d(np.arange(len(means)), pivots)
    solver = np.linalg.pinv(constraints[:, pivots])
    base, slopes = _cleaned(solver @ wanted), _cleaned(-solver @ constraints[:, free])
    if (base[~slopes.any(axis=1)] < 0).any():
        raise TlmpiError(
            f"no ring of L = {L} sites has the rounded particle numbers in this stationary "
            f"measure; raise L, or set {CURE}"
        )
    own = means[pivots] + 1 / (2 * math.pi)
    spread = np.eye(len(own)) + slopes * means[free] @ slopes.T / own
    counted = Counted(*_graph(chain), means, free, np.array(pivots), base, slopes)
    return counted, math.exp(min(100, np.linalg.slogdet(spread)[1] / 2))


def _rounded(values: Array, bits: int = 40) -> Array:
    """Without the last bits, which differ between machines. Those of 1/2 would change a stream."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(mantissas, bits)), exponents - bits)


def _cleaned(values: Array) -> Array:
    """They are fractions with small denominators, and mostly whole."""
    return np.where(abs(values - np.rint(values)) < 1e-4, np.rint(values), values)
