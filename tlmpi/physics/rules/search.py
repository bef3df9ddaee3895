"""The search for a stationary measure that is a Markov chain of cells, of the shortest memory.

Weights are fitted to the master equation on some rings, and count only once they are proven.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from tlmpi.arrays import Array
from tlmpi.physics.rules.balance import Balance
from tlmpi.physics.rules.chain import Chain
from tlmpi.physics.rules.language import MOST_WORDS, Language, count_edges
from tlmpi.physics.rules.process import Cells, Process, overwritten
from tlmpi.physics.rules.small_rings import solved_rings

MOST_WEIGHTS = 256  # of a chain with memory
MOST_BACKGROUNDS = 16
_MOST_STEPS, _LONGEST_STEP = 100, 3.0  # of the fit


@dataclass(frozen=True, eq=False)
class Family:
    """A stationary chain. Its tilts by the conserved fields are stationary too."""

    chain: Chain
    shortest_ring: int


@lru_cache(maxsize=16)
def stationary_families(process: Process) -> tuple[Family, ...]:
    """One that allows all words; or else those that forbid some, each with its own densities."""
    memories = range(process.lanes * process.width)
    for memory in memories:
        if memory and count_edges(process.sizes, memory) > MOST_WEIGHTS:
            break
        if family := _proven(Balance(process, Language.full(process.sizes, memory))):
            return (family,)
    found = []
    if math.prod(process.sizes) <= MOST_BACKGROUNDS:
        for background in product(*map(range, process.sizes)):
            balances = _closed_languages(process, background, memories[1:])
            found.append(next(filter(None, map(_proven, balances)), None))
    return tuple(filter(None, found))


def _closed_languages(
    process: Process, background: tuple[int, ...], memories: range
) -> Iterator[Balance]:
    """For each memory, the words that the rules can make of lone defects in a background."""
    lanes = process.lanes
    defects = [(lane, state) for lane, size in enumerate(process.sizes) for state in range(size)]
    for memory in memories:
        language = Language(process.sizes, memory, np.zeros(0, np.int64))
        if (2 * memory + 1) * math.log2(language.base) > 62:
            return
        margin = memory // lanes + 1
        lone = np.tile(np.array(background, np.int8), (len(defects), 2 * margin + 1))
        for row, (lane, state) in zip(lone, defects, strict=True):
            row[margin * lanes + lane] = state
        codes = np.unique(language.codes_in(lone))
        while len(language.codes) < len(codes) <= MOST_WEIGHTS:
            balance = Balance(process, language := replace(language, codes=codes))
            if language.is_full or language.count_words(balance.sites) > MOST_WORDS:
                break
            moves = 0
            for made in balance.outcomes(language.words(balance.sites)):
                codes, moves = np.union1d(codes, language.codes_in(made)), moves + len(made)
                if len(codes) > len(language.codes) + len(language.codes) // 4:
                    break  # the words of a larger language make more of the rest
            if moves and len(codes) == len(language.codes):
                yield balance


def _proven(balance: Balance) -> Family | None:
    language = balance.language
    if language.memory and language.count_words(balance.sites) > MOST_WORDS:
        return None
    log_weights = _fitted(balance)
    if log_weights is None or not balance.telescopes(log_weights):
        return None
    return Family(Chain.weighted(language, log_weights), balance.shortest_ring)


def _fitted(balance: Balance) -> Array | None:
    """ln(weight) of each edge, by Gauss-Newton on ln(inflow / outflow) of the trial rings."""
    if not (guesses := _guesses(balance)):
        return None
    rings, lanes, edges = _trial_rings(balance), balance.process.lanes, len(balance.language.codes)
    sites = rings.shape[1] // lanes
    windows = lanes * np.arange(sites)[:, None] + np.arange(balance.sites * lanes)
    flows = balance.flows(rings.take(windows, axis=1, mode="wrap").reshape(-1, windows.shape[1]))
    out, ring = flows.out.reshape(-1, sites).sum(axis=1), flows.word // sites
    if not np.array_equal(live := out > 0, np.bincount(ring, minlength=len(out)) > 0):
        return None

    def misfits(log_weights: Array) -> Array:
        return np.log(np.bincount(ring, flows.inflows(log_weights), len(out))[live] / out[live])

    def slopes(log_weights: Array) -> Array:
        terms = flows.inflows(log_weights)
        shares = np.repeat(terms / np.bincount(ring, terms)[ring], flows.now.shape[1])
        earlier, now = (
            np.bincount((ring[:, None] * edges + own).ravel(), shares, len(out) * edges)
            for own in (flows.earlier, flows.now)
        )
        return (earlier - now).reshape(-1, edges)[live]

    for log_weights in guesses:
        misfit = misfits(log_weights)
        for _ in range(_MOST_STEPS):
            if (size := np.linalg.norm(misfit)) <= 1e-15 * math.sqrt(len(misfit)):
                break
            step = _least_squares(slopes(log_weights), -misfit)
            step *= _LONGEST_STEP / max(_LONGEST_STEP, abs(step).max())
            trials = (log_weights + step / 2**halvings for halvings in range(8))
            better = next((x for x in trials if np.linalg.norm(misfits(x)) < 0.99 * size), None)
            if better is None:
                break
            log_weights, misfit = better, misfits(better)
        if abs(misfit).max(initial=0.0) < 1e-9:
            return log_weights
    return None


def _guesses(balance: Balance) -> list[Array]:
    """Weights to fit from. The fit has false minima, so a small ring's exact ones are among them.

    There is none if that ring rules such a chain out.
    """
    language, rates = balance.language, balance.process.rates
    equal = np.zeros(len(language.codes))
    if not (language.is_full and (solved := solved_rings(balance.process))):
        return [equal]
    rings, logarithms = solved
    counts = np.eye(len(language.codes))[language.edges_round(rings.cells)].sum(axis=1)
    likely = logarithms > logarithms.max() - 14  # the others have lost their digits
    some = np.flatnonzero(likely[rings.source] & likely[rings.target])
    some = some[:: 1 + len(some) // 2048]
    source, target = rings.source[some], rings.target[some]
    changes, gains = counts[target] - counts[source], logarithms[target] - logarithms[source]
    guess = _least_squares(changes, gains)
    if abs(changes @ guess - gains).max(initial=0.0) < 0.1 and abs(guess).max() < 30:
        return [equal, guess]
    long_enough = rings.cells.shape[1] >= balance.shortest_ring * language.lanes
    return [] if long_enough and min(rates) > 1e-3 * max(rates) else [equal]


def _least_squares(matrix: Array, values: Array) -> Array:
    """The shortest solution. No ring feels the fields' potentials, or a change of gauge."""
    left, strengths, right = np.linalg.svd(matrix, full_matrices=False)
    felt = strengths > 1e-11 * max(1.0, strengths.max(initial=0.0))
    return (values @ left[:, felt] / strengths[felt]) @ right[felt]


def _trial_rings(balance: Balance) -> Cells:
    """Random walks through the language that close, many with a side of a rule written in."""
    language, patterns = balance.language, np.concatenate(balance.patterns)
    rng = np.random.Generator(np.random.PCG64(0))
    wanted = 64 + 4 * len(language.codes) + 2 * len(patterns)
    count, cells = wanted * (1 if language.is_full else 8), (2 * balance.sites + 1) * language.lanes
    rings, nodes = np.zeros((count, cells), np.int8), np.zeros(count, np.int64)
    for cell in range(cells):
        edges = rng.integers(language.first_edges[nodes], language.first_edges[nodes + 1])
        rings[:, cell], nodes = language.state[edges], language.head[edges]
    rings = rings[language.allows(rings)][:wanted]
    planted, window = rings.copy(), slice(patterns.shape[1])
    planted[:, window] = overwritten(rings[:, window], np.resize(patterns, rings[:, window].shape))
    return np.where(language.allows(planted)[:, None], planted, rings)
