"""The densities of a model's states: as they are written, as numbers, and on a ring."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tlmpi.errors import TlmpiError
from tlmpi.physics.rules.arithmetic import Formula, read_formula, value_of, with_values
from tlmpi.physics.rules.notation import EMPTY, quoted, state_name

Written = tuple[tuple[tuple[str, Formula], ...], ...]  # for each lane, (state, its density)
Shares = dict[str, float]  # of one lane's states. They add up to 1.

_ROUNDING = 1e-9
_TYPED = 0.0015  # three times 0.333 fill a lane whose rules have no empty site
_EXAMPLE = '{"A" = 0.3, "B" = 0.2}'


def read_densities(given: Any, states: Sequence[str]) -> Written:
    """`states` has those in the rules, for each lane. A lane of one species may give a number."""
    if hasattr(given, "__array__") and not hasattr(given, "items"):
        given = given.tolist()
    single = hasattr(given, "items") or isinstance(given, str) or not isinstance(given, Iterable)
    lanes = [given] if single else list(given)
    if len(lanes) != len(states):
        raise TlmpiError(
            f"densities gives {len(lanes)} lane(s), but the rules have {len(states)}; give a table "
            f"such as {_EXAMPLE} for one lane, and a list of such tables for several"
        )
    return tuple(_lane(table, states, lane) for lane, table in enumerate(lanes))


def _lane(table: Any, states: Sequence[str], lane: int) -> tuple[tuple[str, Formula], ...]:
    species, place = states[lane].replace(EMPTY, ""), f" in lane {lane}" * (len(states) > 1)
    if not hasattr(table, "items"):
        if len(species) != 1:
            raise TlmpiError(
                f"densities has {table!r:.80}{place}, where the rules have the states "
                f"{', '.join(states[lane]) or 'of no particle'}; give a table such as {_EXAMPLE}"
            )
        table = {species: table}
    found: dict[str, Formula] = {}
    for name, density in table.items():
        if (state := state_name(name)) not in (*species, EMPTY):
            raise TlmpiError(
                f"densities gives the state {quoted(state)}{place}, but no rule has it; the rules "
                f"have {', '.join(states[lane]) or 'only .'}{' there' * bool(place)}, and letter "
                "case counts"
            )
        if state in found:
            raise TlmpiError(f"densities gives the state {state}{place} twice; keep one")
        try:
            found[state] = read_formula(density)
        except TlmpiError as error:
            raise TlmpiError(f"the density {density!r:.80} of {state}{place} {error}") from None
    return tuple(sorted(found.items()))


def shares_of(written: Written, states: Sequence[str], values: Mapping[str, float]) -> list[Shares]:
    """A lane has the state 0 if its rules have it, or if its densities leave room for it."""
    found = []
    for lane, table in enumerate(written):
        place = f" in lane {lane}" * (len(written) > 1)
        shares = dict.fromkeys(states[lane], 0.0)
        for state, formula in table:
            try:
                shares[state] = value_of(formula, values)
                if not 0 <= shares[state] <= 1:
                    is_now = f"is {shares[state]:.6g}{with_values(formula, values)}"
                    raise TlmpiError(f"{is_now}; give a number from 0 to 1")
            except TlmpiError as error:
                raise TlmpiError(f"the density of {state}{place} {error}") from None
        total, may_be_empty = math.fsum(shares.values()), EMPTY in shares
        closed = EMPTY in dict(table)
        if abs(total - 1) <= (_ROUNDING if may_be_empty and not closed else _TYPED):
            shares = {state: share / total for state, share in shares.items()}
        elif total > 1 or closed:
            raise TlmpiError(
                f"the densities{place} add up to {total:.12g}, but a site has one state; make them "
                f"add up to 1{', or leave out that of 0' if total < 1 else ' or less'}"
            )
        else:
            shares[EMPTY] = 1 - total
        found.append(shares)
    return found


def whole_numbers(shares: Shares, L: int) -> dict[str, int]:
    """Each species' nearest number, as far as they fit the ring. They add up to L."""
    numbers = {state: math.floor(share * L + 0.5) for state, share in shares.items()}
    if shares.get(EMPTY):
        numbers[EMPTY] = max(0, L - sum(numbers.values()) + numbers[EMPTY])
    while excess := sum(numbers.values()) - L:
        step = 1 if excess > 0 else -1
        candidates = (state for state in sorted(numbers) if shares[state])
        numbers[max(candidates, key=lambda s: step * (numbers[s] - shares[s] * L))] -= step
    return numbers
