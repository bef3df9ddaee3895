"""A rule as people type it, such as "10/.. -> 01/..", and the mistakes that they make in one."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from tlmpi.errors import TlmpiError, wrong_type
from tlmpi.limits import MOST_RULE_LANES, WIDEST_RULE

EMPTY, ANY, WALL = "0", ".", "|"

_ONE_WAY = "\u2192\u27f6\u21d2\u27f9\u21a6\u2794\u279d\u279e\u279c"
_BOTH_WAYS = "\u2194\u27f7\u21d4\u27fa\u21cc\u21c4\u21c6"
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys(_ONE_WAY, " -> ")
    | dict.fromkeys(_BOTH_WAYS, " <-> ")
    | {"\u2026": "...", "\u00a6": WALL, "\u2502": WALL, "\u2223": WALL, "\u200b": "", "\ufeff": ""}
)
_LONGEST_TEXT = 8 * MOST_RULE_LANES * WIDEST_RULE


class Rule(NamedTuple):
    """Each side has a string for each lane, with a character for each site."""

    before: tuple[str, ...]
    after: tuple[str, ...]

    def __str__(self) -> str:
        return f"{'/'.join(self.before)} -> {'/'.join(self.after)}"

    @property
    def walls(self) -> tuple[bool, bool]:
        """Whether it has one on the left, and on the right."""
        return self.before[0].startswith(WALL), self.before[0].endswith(WALL)

    @property
    def inside(self) -> "Rule":
        """Without its wall."""
        return Rule(*(tuple(lane.strip(WALL) for lane in side) for side in self))

    @property
    def width(self) -> int:
        """In sites."""
        return len(self.before[0].strip(WALL))


def read_rule(text: Any) -> tuple[Rule, ...]:
    """The rule, and if its arrow points both ways, its reverse too."""
    if not isinstance(text, str):
        raise wrong_type("a rule", text, 'a string, such as "10 -> 01"')
    try:
        if len(text) > _LONGEST_TEXT:
            raise TlmpiError(f"it has {len(text)} characters; give at most {WIDEST_RULE} sites")
        left, right, both_ways = _sides(text.translate(_TYPOGRAPHY))
        rule = Rule(tuple(left.split("/")), tuple(right.split("/")))
        _check_walls(rule)
        _check(rule.inside)
    except TlmpiError as error:
        raise mistake(text, str(error)) from None
    return (rule, Rule(rule.after, rule.before))[: 1 + both_ways]


def spelled(rules: tuple[Rule, ...]) -> str:
    """What `read_rule` reads to these."""
    return str(rules[0]).replace(" -> ", " <-> " if len(rules) > 1 else " -> ")


def mistake(text: str, fault: str) -> TlmpiError:
    return TlmpiError(f"rule {quoted(text)}: {fault}")


def quoted(text: str) -> str:
    shown = text if len(text) <= 300 else text[:300] + "..."
    return f'"{shown}"' if shown.isprintable() else repr(shown)


def state_name(text: Any) -> str:
    """A state as `densities` names it."""
    return str(text).translate(_TYPOGRAPHY).strip()


def species_names(species: Iterable[tuple[int, str]], lanes: int) -> tuple[str, ...]:
    """Such as "A", or with several lanes "A in lane 1"."""
    return tuple(state + f" in lane {lane}" * (lanes > 1) for lane, state in species)


def _sides(text: str) -> tuple[str, str, bool]:
    """A minus sign is a state too. Where it touches the arrow, the sides' lengths tell which."""
    arrows = list(re.finditer(r"<\s*[-=]+\s*>|=+\s*>|(-+)\s*>", text))
    if len(arrows) != 1:
        raise TlmpiError(
            f"it has {len(arrows) or 'no'} arrow{'s' * bool(arrows)}; write the sites before, then "
            '->, then the sites after, as in "10 -> 01"'
        )
    (arrow,) = arrows
    head = text[: arrow.start()]
    left, right = ("".join(side.split()) for side in (head, text[arrow.end() :]))
    if (shaft := arrow[1]) and not (head[-1:].isspace() and left):
        left += "-" * min(len(shaft) - 1, len(right) - len(left))
    return left, right, arrow[0].startswith("<")


def _check_walls(rule: Rule) -> None:
    left, right = rule.walls
    if left and right:
        raise TlmpiError("it has a wall | at both ends, or no site; give one wall and some sites")
    for lane in rule.before + rule.after:
        if lane != WALL * left + lane.replace(WALL, "") + WALL * right:
            raise TlmpiError(
                "a wall | must stand at the same end of every lane, on both sides of the arrow, as "
                'in "|0 -> |1", "1| -> 0|" or "|0/|. -> |1/|."'
            )


def _check(rule: Rule) -> None:
    before, after = rule
    for sign in "".join(before + after):
        if not re.fullmatch(r"[A-Za-z0-9+.-]", sign):
            raise TlmpiError(
                f"{sign!r} is no state; write each site as one letter, digit, + or -, with 0 for "
                "an empty site and . for any"
            )
    if len(before) != len(after):
        raise TlmpiError(
            f"its left side has {len(before)} lane(s), and its right side {len(after)}; give both "
            "the same lanes, with / between them"
        )
    for name, side in (("left", before), ("right", after)):
        if len(set(map(len, side))) > 1:
            raise TlmpiError(
                f"the lanes of its {name} side have {' and '.join(str(len(x)) for x in side)} "
                "sites; make them equally long, with . for a site that does not matter"
            )
    if len(before[0]) != len(after[0]):
        raise TlmpiError(
            f"its left side has {len(before[0])} site(s), and its right side {len(after[0])}; make "
            "them equally long, with 0 for an empty site"
        )
    if len(before[0]) > WIDEST_RULE or len(before) > MOST_RULE_LANES:
        raise TlmpiError(
            f"it has {len(before[0])} site(s) and {len(before)} lane(s), and the limits are "
            f"{WIDEST_RULE} and {MOST_RULE_LANES}; give fewer"
        )
    for lane, (old, new) in enumerate(zip(before, after, strict=True)):
        for site in range(len(old)):
            if (old[site] == ANY) != (new[site] == ANY):
                place = f"site {site}" + f" of lane {lane}" * (len(before) > 1)
                raise TlmpiError(
                    f"{place} has . on one side only, but . is any state, left as it is; write it "
                    "on both sides, or give a rule for each state"
                )
    if before == after:
        raise TlmpiError("it changes nothing; correct one side, or leave it out")
