"""The key `start`, laid out on L sites of a model: patterns, pieces, arrays and functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, Protocol

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.errors import TlmpiError
from tlmpi.physics.initial import (
    DRAWN,
    RANDOM,
    STATIONARY,
    STEP,
    WANTED,
    Initial,
    StartArray,
    StartFunction,
    whole_array,
)
from tlmpi.physics.rules.notation import EMPTY
from tlmpi.physics.sites import site_table
from tlmpi.physics.starts import Fillable, Given, Placed
from tlmpi.toml_writer import inline


class Alphabet(Protocol):
    """What a start needs to know of a model."""

    @property
    def species(self) -> tuple[tuple[int, str], ...]: ...
    @property
    def lanes(self) -> int: ...
    @property
    def m(self) -> int: ...
    def densities_in(self, piece: Any) -> list[float]: ...


class Stretch(NamedTuple):
    """Sites of one lane that are filled at random."""

    sites: slice
    species: IntArray
    shares: Array  # of its cells, for each of those species


@dataclass(frozen=True, eq=False)
class Pieces(Placed):
    n: np.ndarray  # [species, site], and 0 in the stretches
    stretches: tuple[Stretch, ...]
    m: int
    words: str = ""
    fixed: bool = False  # whether each stretch has its mean particle numbers, as nearly as can be

    def fill(self, batch: Fillable) -> None:
        if self.stretches:
            batch.draw_each(self._drawn)
        else:
            batch.place(self.n[None])

    @cached_property
    def profile(self) -> Array:
        mean = self.n.astype(float)
        for sites, species, shares in self.stretches:
            mean[species, sites] = self.m * shares[:, None]
        return mean

    @property
    def is_definite(self) -> bool:
        return not self.stretches

    def _drawn(self, rng: np.random.Generator) -> np.ndarray:
        n = self.n.copy()
        for sites, species, shares in self.stretches:
            cells = self.m * (sites.stop - sites.start)
            # Evenly spaced draws round a number up or down at random, so that its mean is exact.
            draws = (
                (rng.permutation(cells) + rng.random()) / cells if self.fixed else rng.random(cells)
            )
            states = np.cumsum(shares).searchsorted(draws, "right")
            chosen = states == np.arange(len(species))[:, None]
            n[species, sites] = chosen.reshape(len(species), -1, self.m).sum(axis=2)
        return n


@dataclass(frozen=True, eq=False)
class Drawn(Placed):
    """By a user's function, for each configuration."""

    draw: Callable[[np.random.Generator], np.ndarray]
    words, profile = "drawn by a function", None

    def fill(self, batch: Fillable) -> None:
        batch.draw_each(self.draw)


def placed(initial: Initial, model: Alphabet, L: int, fixed: bool) -> Placed:
    """With `fixed`, each piece that gives densities has fixed particle numbers."""
    if isinstance(initial, StartFunction):
        return Drawn(lambda rng: _one_draw(initial, rng, model, L))
    if isinstance(initial, StartArray):
        return Given(_occupations(initial.n, model, L))
    if isinstance(initial, list) and _is_array(initial, L):
        return Given(_occupations(whole_array(initial, "start"), model, L))
    if isinstance(initial, dict):
        return _changed(initial, model, L)
    if initial == STEP:
        n = np.zeros((len(model.species), L), np.min_scalar_type(model.m))
        n[_filling(model), : L // 2] = model.m
        return Pieces(n, (), model.m, f"a step, full below site {L // 2}")
    if isinstance(initial, str):
        n = _repeated(initial, model, L, f"L = {L} sites")
        return Pieces(n, (), model.m, f"the pattern {initial!r:.80}" if n.any() else "empty")
    return _pieces(initial, model, L, fixed)


def _is_array(entries: list[Any], L: int) -> bool:
    """Whole numbers, with L in a row. Where those could be densities, they mean the same."""
    while isinstance(entries[0], list) and entries[0]:
        entries = entries[0]
    return len(entries) == L and all(isinstance(x, Real) and x % 1 == 0 for x in entries)


def _occupations(given: np.ndarray, model: Alphabet, L: int, name: str = "start") -> np.ndarray:
    """As [configuration, species, site]. A model of one species also takes [site]."""
    n, N = given.reshape((1,) * (3 - given.ndim) + given.shape), len(model.species)
    if n.shape[1:] != (N, L):
        raise TlmpiError(
            f"{name} has the shape {given.shape}; give [species, site] = ({N}, {L}), or "
            f"[configuration, species, site] = (P, {N}, {L})"
        )
    if n.max() > model.m:
        raise TlmpiError(
            f"{name} holds {n.max()}, but a site has a whole number of particles from 0 to "
            f"m = {model.m}"
        )
    for lane in range(model.lanes) if model.lanes < N else ():
        if (most := n[:, _species_of(model, lane)].sum(axis=1).max()) > 1:
            raise TlmpiError(
                f"{name} puts {most} species on one site of lane {lane}, but a site has one state; "
                "give each site at most one"
            )
    return n


def _one_draw(
    initial: StartFunction, rng: np.random.Generator, model: Alphabet, L: int
) -> np.ndarray:
    if initial.function is None:
        raise TlmpiError("this run's start is a function, which no file holds; pass it again")
    if len(n := _occupations(whole_array(initial.function(rng), DRAWN), model, L, DRAWN)) > 1:
        raise TlmpiError(f"{DRAWN} holds {len(n)} configurations; return one, as [species, site]")
    return n[0]


def _species_of(model: Alphabet, lane: int) -> IntArray:
    return np.flatnonzero([own == lane for own, _ in model.species])


def _filling(model: Alphabet) -> list[int]:
    """The species of which a step is full: each lane's 1, or its only one."""
    chosen: list[int] = []
    for lane in range(model.lanes):
        own = {model.species[index][1]: index for index in _species_of(model, lane).tolist()}
        if len(own) > 1 and "1" not in own:
            first, second, *_ = own
            raise TlmpiError(
                f'start = "{STEP}" does not say which of {", ".join(own)} fills the left half; '
                f'give the two halves as patterns, as in ["{first}", "{second}"]'
            )
        chosen += [own["1"]] if "1" in own else own.values()
    return chosen


def _repeated(pattern: str, model: Alphabet, sites: int, room: str) -> np.ndarray:
    """n[species, site] of a pattern such as "1100/1000". With m > 1, digits count particles."""
    rows = "".join(pattern.split()).split("/")
    n = np.zeros((len(model.species), sites), np.min_scalar_type(model.m))
    for lane, row in enumerate(rows[: model.lanes]):
        known = {model.species[index][1]: (index, 1) for index in _species_of(model, lane)}
        known |= {str(number): (lane, number) for number in range(2, min(model.m, 9) + 1)}
        for site, state in enumerate(row):
            if state in known:
                n[known[state][0], site :: len(row)] = known[state][1]
            elif state != EMPTY:
                raise TlmpiError(
                    f"the pattern {pattern!r:.80} has {state!r} in lane {lane}, which is no state "
                    f"of this model there; write {', '.join([EMPTY, *known])}. A start is {WANTED}"
                )
    if len(rows) != model.lanes or not all(row and sites % len(row) == 0 for row in rows):
        raise TlmpiError(
            f"the pattern {pattern!r:.80} does not fit {model.lanes} lane(s) of {room}; give each "
            f"lane, with / between them, states whose number divides {sites}"
        )
    return n


def _pieces(pieces: list[Any], model: Alphabet, L: int, fixed: bool) -> Pieces:
    length, rest = divmod(L, len(pieces))
    if rest:
        raise TlmpiError(
            f"start has {len(pieces)} pieces, which cannot be equally long on L = {L} sites; make "
            f"L a multiple of {len(pieces)}"
        )
    n = np.zeros((len(model.species), L), np.min_scalar_type(model.m))
    stretches: list[Stretch] = []
    for number, piece in enumerate(pieces):
        sites = slice(number * length, (number + 1) * length)
        try:
            if isinstance(piece, str):
                n[:, sites] = _repeated(piece, model, length, f"a piece of {length} sites")
                continue
            shares = np.array(model.densities_in(piece)) / model.m
        except TlmpiError as error:
            raise TlmpiError(f"piece {number} of start: {error}") from None
        for species in (_species_of(model, lane) for lane in range(model.lanes)):
            if np.isin(own := shares[species], (0, 1)).all():
                n[species, sites] = model.m * own[:, None]
            else:
                stretches.append(Stretch(sites, species, own))
    words = f"{len(pieces)} piece(s), {inline(pieces):.80}"
    words += f", with {'fixed' if fixed else 'free'} particle numbers" * bool(stretches)
    return Pieces(n, tuple(stretches), model.m, words, fixed)


def _changed(initial: Mapping[str, Any], model: Alphabet, L: int) -> Pieces:
    """{value = "step", at = {"500" = "2"}}."""
    value = initial["value"]
    start = None if value in (STATIONARY, RANDOM) else placed(value, model, L, False)
    if start is None or start.profile is None or not start.is_definite:
        raise TlmpiError(
            f"start changes single sites of {value!r:.80}, which is random; give a step or "
            "patterns, or draw the start with a function, from Python"
        )
    n = start.profile.astype(np.min_scalar_type(model.m))
    for site, state in site_table(initial["at"], "start", L).items():
        n[:, site] = _repeated(str(state), model, 1, f"site {site}")[:, 0]
    return Pieces(n, (), model.m, f"{start.words}, but for {len(initial['at'])} site(s)")
