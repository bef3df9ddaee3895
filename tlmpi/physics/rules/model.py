"""A lattice gas that is given by its rules."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tlmpi import display, toml_writer
from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError, require_sites, wrong_type
from tlmpi.limits import MOST_RULES, MOST_STATES
from tlmpi.physics.rules import arithmetic
from tlmpi.physics.rules.arithmetic import Formula
from tlmpi.physics.rules.densities import Shares, read_densities, shares_of, whole_numbers
from tlmpi.physics.rules.ground import Profile
from tlmpi.physics.rules.notation import ANY, EMPTY, Rule, mistake, quoted, read_rule, spelled
from tlmpi.physics.rules.parameters import read_parameters, unused, unused_note
from tlmpi.physics.rules.process import Process
from tlmpi.physics.sites import SiteValues

Densities = Mapping[str, Formula] | Sequence[Mapping[str, Formula]]


class Rules:
    """A lattice gas, in which each rule acts wherever it matches, at its rate.

    `rules` maps rules such as "10 -> 01" to rates. A letter, digit, + or - is a site's state, 0 is
    empty, . is any state, left as it is, and / begins the next lane. A rate is a number, or a
    formula in the `parameters` and L, such as "1 - alpha". `densities` maps states to densities,
    and 0 takes the rest; several lanes have a list of such tables.

    A wall | at one end of a rule, as in "|0 -> |1", makes the ring an open chain. A parameter may
    depend on the site: L numbers, {"file": "rates.dat"} or {"value": 1, "at": {499: 0.5}}. A rule
    takes it at its first site.
    """

    m = 1  # the most particles of a species on a site, as a lane model has it

    def __init__(
        self,
        rules: Mapping[str, Formula],
        densities: Densities | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._parameters = read_parameters(parameters)
        self._numbers = {name: x for name, x in self._parameters.items() if isinstance(x, float)}
        self._rules = _read_rules(rules, list(self._parameters), self._numbers)
        self._named = _states_in([rule for both in self._rules for rule in both])
        self._densities = None if densities is None else read_densities(densities, self._named)
        self.shares()
        if self._names() <= set(self._numbers):
            self._process(self._rates())

    @property
    def rules(self) -> dict[str, Formula]:
        """Each rule with its rate, as it was given."""
        return {spelled(both): rate for both, rate in self._rules.items()}

    @property
    def densities(self) -> Densities | None:
        """As they were given: a table for one lane, and a list of tables for several."""
        if self._densities is None:
            return None
        return dict(self._densities[0]) if self.lanes == 1 else list(map(dict, self._densities))

    @property
    def parameters(self) -> dict[str, Any]:
        """One that depends on the site is a list, which has a file's values, or a table."""
        return {name: x.spelled() for name, x in self.site_values.items()} | self._numbers

    @property
    def site_values(self) -> dict[str, SiteValues]:
        """The parameters that depend on the site."""
        return {name: x for name, x in self._parameters.items() if isinstance(x, SiteValues)}

    @property
    def is_open(self) -> bool:
        """Whether a rule has a wall."""
        return any(any(both[0].walls) for both in self._rules)

    @property
    def depends_on_length(self) -> bool:
        """Whether a rate is a formula in L."""
        return "L" in self._names()

    @property
    def unevenness(self) -> str:
        """What tells its sites apart. It is empty for a uniform ring."""
        if self.is_open:
            return "the chain is open"
        return "the rates depend on the site" * bool(self._names() & set(self.site_values))

    @property
    def lanes(self) -> int:
        return len(self._named)

    @property
    def species(self) -> tuple[tuple[int, str], ...]:
        """(lane, state) for each state but 0, in the order of n[configuration, species, site]."""
        return tuple(
            (lane, state) for lane, own in enumerate(self._named) for state in own if state != EMPTY
        )

    @property
    def words(self) -> str:
        return f"{len(self._rules)} rule(s) for {len(self.species)} species in {self.lanes} lane(s)"

    def shares(self) -> list[Shares] | None:
        """For each lane, the densities of all its states as numbers."""
        if self._densities is None:
            return None
        return shares_of(self._densities, self._named, self._numbers)

    def densities_in(self, piece: Any) -> list[float]:
        """Of each species, in a piece of a start that is written as `densities` is."""
        shares = shares_of(read_densities(piece, self._named), self._named, self._numbers)
        return [shares[lane][state] for lane, state in self.species]

    def particles(self, L: int) -> tuple[int, ...]:
        """Each species' particle number on a ring of L sites: density * L, rounded."""
        numbers = [whole_numbers(shares, require_sites(L)) for shares in self.require_shares()]
        return tuple(numbers[lane][state] for lane, state in self.species)

    def on_ring(self, L: int) -> "Rules":
        """This model at the densities that L sites can hold exactly, with the rates of that L."""
        densities: list[dict[str, Formula]] = [{} for _ in range(self.lanes)]
        for (lane, state), number in zip(self.species, self.particles(L), strict=True):
            densities[lane][state] = number / L
        return Rules(self.at_length(L).rules, densities, self.parameters)

    def rounding_notes(self, L: int) -> list[str]:
        """A sentence for each density that a ring of L sites cannot hold exactly."""
        if (shares := self.shares()) is None:
            return []
        return [
            f"the density {asked:.12g} of {state}{f' in lane {lane}' * (self.lanes > 1)} is no "
            f"multiple of 1/L, and is rounded to {number / L:.12g} = {number}/{L}"
            for (lane, state), number in zip(self.species, self.particles(L), strict=True)
            if abs(number - (asked := shares[lane][state]) * L) > 1e-12 * number
        ]

    def at_length(self, L: int) -> "Rules":
        """This model with the rates that it has on L sites, where they depend on that."""
        if not self.depends_on_length:
            return self
        values = self._numbers | {"L": float(require_sites(L))}
        rules = {
            spelled(both): rate if self._varying(rate) else _rate(both, rate, values)
            for both, rate in self._rules.items()
        }
        return Rules(rules, self.densities, self.parameters)

    def require_shares(self) -> list[Shares]:
        if (shares := self.shares()) is None:
            example = ", ".join(f'"{state}" = ...' for lane, state in self.species if lane == 0)
            raise TlmpiError(
                "these rules have no densities, and this needs them; give them as "
                f"{{{example}}}{', in a list with a table for each lane' * (self.lanes > 1)}"
            )
        return shares

    def process(self) -> Process:
        """The rules that have a rate, as numbers."""
        if self.unevenness:
            raise TlmpiError(f"this needs a uniform ring, but {self.unevenness}")
        return self._process(self._rates())

    def profiles(self, L: int) -> tuple[Process, list[Profile]]:
        """The same on L sites of any kind, and each of those rules' rates from site to site."""
        columns = {name: x.on(L, f"the parameter {name}") for name, x in self.site_values.items()}
        found: dict[Rule, Profile] = {}
        for both in self._rules:
            if self.is_open:
                require_room(both[0], both[0].width, L)
            found |= dict.fromkeys(both, Profile.of(self._on_sites(both, columns, L)))
        process = self._process({rule: float(one.values[-1]) for rule, one in found.items()})
        return process, [found[rule] for rule in process.rules]

    def table(self) -> dict[str, Any]:
        """The keys of [model]."""
        keys = {"densities": self.densities, "parameters": self.parameters or None}
        return {key: x for key, x in (keys | {"rules": self.rules}).items() if x is not None}

    @property
    def unused_parameters(self) -> list[str]:
        densities = (x for lane in self._densities or () for _, x in lane)
        return unused(self._parameters, [*self._rules.values(), *densities])

    @property
    def notes(self) -> list[str]:
        """What is allowed, and yet may be a slip."""
        notes = list(map(unused_note, self.unused_parameters))
        for lane, (shares, named) in enumerate(zip(self.shares() or (), self._named, strict=False)):
            if shares.get(EMPTY) and EMPTY not in named and len(named) > 1:
                place = f" in lane {lane}" * (self.lanes > 1)
                notes.append(
                    f"0 takes the {shares[EMPTY]:.6g} that the densities leave{place}, but no rule "
                    f"has 0{' there' * bool(place)}, so those sites never change"
                )
        return notes

    def to_toml(self) -> str:
        """The text of a config file that loads to exactly this model."""
        return toml_writer.document({"model": self.table()})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rules) and self._meaning() == other._meaning()

    def __hash__(self) -> int:
        return hash(self._meaning())

    def __repr__(self) -> str:
        rest = "".join(f", {key}={x!r}" for key, x in self.table().items() if key != "rules")
        return f"Rules({self.rules!r}{rest})"

    def __str__(self) -> str:
        return "\n".join([self.words, *display.text_table(self._rows()), *self._remarks()])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return display.html_table(self.words, self._rows(), self._remarks())

    def _rows(self) -> display.Rows:
        rules = self.rules.items()
        shown = ((rule, rate if isinstance(rate, str) else f"{rate:.7g}") for rule, rate in rules)
        return [("rule", "rate"), *shown]

    def _remarks(self) -> list[str]:
        table = {"densities": self.densities, "parameters": self._numbers}
        said = [f"{key} = {toml_writer.inline(table[key])}" for key in table if table[key]]
        return said + [f"{name} is {values}" for name, values in self.site_values.items()]

    def _names(self) -> set[str]:
        """That the rates use."""
        return set().union(*map(arithmetic.names_in, self._rules.values()))

    def _varying(self, formula: Formula) -> list[str]:
        """Its names that depend on the site."""
        return sorted(arithmetic.names_in(formula) & set(self.site_values))

    def _rates(self) -> dict[Rule, float]:
        formulas = self._rules.items()
        return {rule: _rate(both, x, self._numbers) for both, x in formulas for rule in both}

    def _process(self, rates: Mapping[Rule, float]) -> Process:
        if not (rules := sorted(rule for rule, rate in rates.items() if rate)):
            raise TlmpiError("every rate is 0, so nothing would move; set at least one rate")
        states = tuple(_ordered(own) or EMPTY for own in self.shares() or self._named)
        return Process(states, tuple(rules), tuple(rates[rule] for rule in rules))

    def _on_sites(self, both: tuple[Rule, ...], columns: Mapping[str, Array], L: int) -> Array:
        """A rule's rate from each first site."""
        formula, (left, right), room = self._rules[both], both[0].walls, L - both[0].width + 1
        sites = np.arange(right * (room - 1), 1 if left else room if self.is_open else L)
        names, values, rates = self._varying(formula), self._numbers | {"L": float(L)}, np.zeros(L)
        if not names:
            rates[sites] = _rate(both, formula, values)
            return rates
        table = np.column_stack([columns[name][sites] for name in names])
        rows, firsts, inverse = np.unique(table, True, True, axis=0)
        found = []
        for row, site in zip(rows.tolist(), sites[firsts].tolist(), strict=True):
            try:
                found.append(_rate(both, formula, values | dict(zip(names, row, strict=True))))
            except TlmpiError as error:
                raise TlmpiError(f"at site {site}, {error}") from None
        rates[sites] = np.array(found)[inverse.ravel()]
        return rates

    def _meaning(self) -> tuple[object, ...]:
        """Without the order of the rules, or the spaces in their rates."""
        rates = self._rules.items()
        rules = {(rule, str(rate).replace(" ", "")) for both, rate in rates for rule in both}
        return frozenset(rules), self._densities, frozenset(self._parameters.items())


def require_room(rule: Rule, width: int, L: int) -> None:
    if width > L:
        raise mistake(str(rule), f"it does not fit on L = {L} sites; raise L to {width} or more")


def _read_rules(
    given: Any, names: list[str], numbers: Mapping[str, float]
) -> dict[tuple[Rule, ...], Formula]:
    if not hasattr(given, "items"):
        raise wrong_type("rules", given, 'a table of rules and rates, as in {"10 -> 01": 1}')
    if not 0 < len(given) <= MOST_RULES:
        raise TlmpiError(
            f'there are {len(given)} rules; give from 1 to {MOST_RULES}, such as "10 -> 01" = 1'
        )
    found: dict[tuple[Rule, ...], Formula] = {}
    texts: dict[Rule, str] = {}
    for text, rate in given.items():
        both = read_rule(text)
        for rule in both:
            if rule in texts:
                twice = f"it is given twice, once as {quoted(texts[rule])}"
                raise mistake(
                    text, f"{twice}; keep one, with the sum of their rates if you mean both"
                )
            texts[rule] = text
        if len(both[0].before) != len((first := next(iter(texts))).before):
            raise mistake(
                text,
                f"it has {len(both[0].before)} lane(s), but {quoted(texts[first])} has "
                f'{len(first.before)}; give every rule all lanes, as in "10/.. -> 01/.."',
            )
        try:
            found[both] = formula = arithmetic.read_formula(rate)
            arithmetic.check(formula, [*names, "L"])
        except TlmpiError as error:
            raise mistake(text, f"its rate {rate!r:.80} {error}") from None
        if arithmetic.names_in(formula) <= set(numbers):
            _rate(both, formula, numbers, text)
    if len(texts) > MOST_RULES:
        raise TlmpiError(
            f"with both directions of <-> there are {len(texts)} rules, and the limit is "
            f"{MOST_RULES}; give fewer"
        )
    return found


def _rate(
    both: tuple[Rule, ...], formula: Formula, values: Mapping[str, float], text: str = ""
) -> float:
    try:
        if "L" in arithmetic.names_in(formula) - set(values):
            raise TlmpiError("depends on the length of the ring; give L")
        if (rate := arithmetic.value_of(formula, values)) < 0:
            is_now = f"is {rate:.6g}{arithmetic.with_values(formula, values)}, which "
            raise TlmpiError(f"{is_now * isinstance(formula, str)}is negative; make it 0 or more")
    except TlmpiError as error:
        raise mistake(text or spelled(both), f"its rate {formula!r} {error}") from None
    return rate


def _states_in(rules: Sequence[Rule]) -> tuple[str, ...]:
    """For each lane."""
    lanes = zip(*(side for rule in rules for side in rule.inside), strict=True)
    found = tuple(_ordered(set("".join(sides)) - {ANY}) for sides in lanes)
    for lane, states in enumerate(found):
        if len(states) > MOST_STATES:
            raise TlmpiError(
                f"the rules give lane {lane} {len(states)} states, and the limit is {MOST_STATES}; "
                "give fewer"
            )
    return found


def _ordered(states: Iterable[str]) -> str:
    return "".join(sorted(states, key=lambda state: (state != EMPTY, state)))
