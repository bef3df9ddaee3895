"""Exchanges of states and lanes, with or without a mirror, that keep the rules and the densities.

Averaging over them makes exact every zero that they imply. A symmetry that shows only when the
rules are written another way is missed, and its zeros then hold only within their errors.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, permutations, product
from typing import NamedTuple

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.measured.expansion import Expansion, each
from tlmpi.physics.measured.states import States
from tlmpi.physics.rules.process import WILD

MOST_TRIED = 5040  # exchanges. If the densities allow more, only the mirror is tried.
_ROUNDING = 1e-12

Table = dict[tuple[tuple[int, int, int], ...], float]  # rates, by each cell's (site, before, after)


class Symmetry(NamedTuple):
    """j(rho + A x) = sign A j(rho + x)."""

    sign: int  # -1 with a mirror
    A: Array  # [field, field]


def symmetries_of(states: States) -> list[Symmetry]:
    """A group: the identity is among them."""
    exchanges = list(islice(_exchanges(states), MOST_TRIED + 1))
    same = np.arange(len(states.shares))
    rates, found = _table(states, same, 1), []
    for images, sign in product(exchanges if len(exchanges) <= MOST_TRIED else [same], (1, -1)):
        turned = _table(states, images, sign)
        if turned.keys() == rates.keys() and all(
            math.isclose(turned[rule], rate, rel_tol=_ROUNDING) for rule, rate in rates.items()
        ):
            found.append(Symmetry(sign, states.fields[:, images] @ states.response))
    return found


def symmetrised(rows: Expansion, symmetries: list[Symmetry]) -> Expansion:
    """Of estimates along one further axis."""

    def image(sign: int, A: Array) -> Expansion:
        def turned(derivative: Array) -> Array:
            derivative = sign * np.einsum("ij,gj...->gi...", np.linalg.inv(A), derivative)
            for _ in range(derivative.ndim - 2):
                derivative = np.tensordot(derivative, A, (2, 0))
            return derivative

        currents, J, hessians, thirds = map(turned, rows[:4])
        slopes = np.einsum("ai,bj,gijk->gabk", A, A, rows.K_slopes) @ np.linalg.inv(A)
        return Expansion(currents, J, hessians, thirds, A @ rows.K @ A.T, slopes, *rows[6:])

    total = each(np.zeros_like, rows)
    for symmetry in symmetries:
        total = each(np.add, total, image(*symmetry))
    return each(lambda x: x / len(symmetries), total)


def _exchanges(states: States, lane: int = 0, taken: tuple[int, ...] = ()) -> Iterator[IntArray]:
    """The image of each state from this lane on, where every state keeps its share."""
    if lane == len(states.lanes):
        yield np.zeros(0, np.int64)
        return
    shares = states.shares[states.lanes[lane]]
    for other, own in enumerate(states.lanes):
        if other not in taken and len(own) == len(shares):
            for images in _matchings(shares, own, states.shares[own]):
                for rest in _exchanges(states, lane + 1, (*taken, other)):
                    yield np.concatenate([images, rest])


def _matchings(shares: Array, others: IntArray, their_shares: Array) -> Iterator[IntArray]:
    mine, theirs = np.argsort(shares), np.argsort(their_shares)
    if abs(shares[mine] - their_shares[theirs]).max() > _ROUNDING:
        return
    alike = np.split(others[theirs], 1 + np.flatnonzero(np.diff(shares[mine]) > _ROUNDING))
    for orders in product(*(islice(permutations(own), MOST_TRIED + 1) for own in alike)):
        yield np.concatenate(orders)[np.argsort(mine)]


def _table(states: States, images: IntArray, sign: int) -> Table:
    """The rules after an exchange, wherever they were written to begin."""
    process, table = states.process, defaultdict[tuple[tuple[int, int, int], ...], float](float)
    for before, after, rate in zip(*process.patterns, process.rates, strict=True):
        cells = np.flatnonzero(before != WILD)
        sites, lanes = np.divmod(cells, process.lanes)
        firsts = np.array([own[0] for own in states.lanes])[lanes]
        sides = (images[firsts + side[cells]].tolist() for side in (before, after))
        places = (sign * sites - (sign * sites).min()).tolist()
        table[tuple(sorted(zip(places, *sides, strict=True)))] += rate
    return table
