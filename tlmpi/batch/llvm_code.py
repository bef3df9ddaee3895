"""The loop that applies events to a batch, as LLVM's text. No text of the user's enters it.

It is `void apply(uint64_t* base, const Event* events, int64_t count, uint64_t* counters)`, with the
events of cython_src/moves.pxi. Level 0 is an idle event's, and has no rule.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tlmpi.batch.gates import LOAD, MASK, NOT, Gates, Term
from tlmpi.physics.rules.levels import RuleDynamics

_LONG_RULE = 16  # literals. Such rules seldom match in any configuration, so it pays to look.
_NO_BRANCH, _SELDOM = "!unpredictable !0", "!prof !1"


class Code(NamedTuple):
    text: str
    tables: tuple[np.ndarray, ...]  # whose addresses the text holds


class Layout(NamedTuple):
    words: int  # of a cell
    planes: int  # of a site
    ring: int  # its sites, if events may cross its end, and else 0
    levels: int


def all_at_once(gates: Gates, layout: Layout) -> Code:
    """One circuit for all levels. Masks switch its rules on and off.

    A count keeps its two lowest bits in registers. A call seldom brings one configuration four
    hops, so the branch for their carry is seldom taken.
    """
    (lines, masks), words, vector = _wires(gates, layout), layout.words, _vector(layout.words)
    for place, wire in gates.stores.items():
        lines += [f"store {vector} %w{wire}, ptr %place{place}, align 8"]
    held, after = [], []
    for plane, wire in gates.counts.items():
        carry = f"%w{wire}"
        for bit in range(2):
            name = f"%held{plane}.{bit}"
            held += [f"{name} = phi {vector} [zeroinitializer, %entry], [{name}.next, %next]"]
            lines += [f"{name}.next = xor {vector} {name}, {carry}"]
            lines += [f"{name}.carry = and {vector} {name}, {carry}"]
            after += _count(f"rest{plane}.{bit}", f"{name}.next", plane + bit, words)
            carry = f"{name}.carry"
        lines += _count(f"count{plane}", carry, plane + 2, words)
    return Code(_for_each_event([*lines, "br label %next"], held=held, after=after), (masks,))


def rule_by_rule(terms: list[Term], dynamics: RuleDynamics, layout: Layout) -> Code:
    """Only the level's own rules, from a table, for a circuit that would be too large.

    The table begins with the place of each level's list. A list has the places of its rules, and
    ends in 0. A rule has the places where its literals, flips and counts end, the number of its
    rank's comparison, and then those three. A literal is the plane's offset and a word to XOR it
    with, a flip is an offset, and a count is a literal and the counter's plane.
    """
    levels, words, gates = dynamics.single.moves, layout.words, Gates()
    vector = _vector(words)
    entries, places, compared = [0] * (1 + len(levels)), [], ["splat (i64 -1)"]
    for term, thresholds in zip(terms, dynamics.thresholds.T, strict=True):
        literals = [x for cell in term.cells for place, bit in cell for x in (place, bit - 1)]
        counts = [x for (place, bit), plane in term.counts for x in (place, bit - 1, plane)]
        compared += [f"%w{gates.reaches(term.rank, thresholds)}"] if term.rank else []
        places.append(len(entries))
        entries += np.cumsum(
            [len(entries) + 4 + len(literals), len(term.flips), len(counts)]
        ).tolist()
        entries += [(len(compared) - 1) * bool(term.rank), *literals, *term.flips, *counts]
    lists: dict[tuple[int, ...], int] = {}
    for level, own in enumerate([(), *(level.rules for level in levels)]):
        entries[level] = lists.setdefault(own, len(entries))
        entries += [*(places[rule] for rule in own), 0] * (entries[level] == len(entries))
    table, (lines, masks) = np.array(entries, np.int64), _wires(gates, layout)
    for number, wire in enumerate(compared):
        lines += [f"%compared{number} = getelementptr {vector}, ptr %compared, i64 {number}"]
        lines += [f"store {vector} {wire}, ptr %compared{number}, align 8"]
    start = _address(table)
    long_rules = max(sum(map(len, term.cells)) for term in terms) > _LONG_RULE
    lines += [
        *_entry("list", start, "%level"),
        "br label %rules",
        "rules:",
        "%item = phi i64 [%list, %event], [%item.next, %flipped]",
        f"%free = phi {vector} [splat (i64 -1), %event], [%free.next, %flipped]",
        *_entry("rule", start, "%item"),
        "%item.next = add i64 %item, 1",
        "%listed = icmp ne i64 %rule, 0",
        "br i1 %listed, label %begin, label %next",
        "begin:",
        *_record(("literals.end", "flips.end", "counts.end", "comparison"), start, "rule"),
        f"%reached.place = getelementptr {vector}, ptr %compared, i64 %comparison",
        f"%reached = load {vector}, ptr %reached.place, align 8",
        f"%allowed = and {vector} %free, %reached",
        "br label %literals",
        "literals:",
        "%literal = phi i64 [%rule.next, %begin], [%literal.next, %matching]",
        f"%match = phi {vector} [%allowed, %begin], [%match.next, %matching]",
        *_record(("read", "read.sign"), start, "literal"),
        *_narrowed("match.next", "%match", "read", layout),
        *_any("any", "%match.next", words),
        f"br i1 {'%any' if long_rules else 'true'}, label %matching, label %flipped",
        "matching:",
        "%more.literals = icmp slt i64 %literal.next, %literals.end",
        "br i1 %more.literals, label %literals, label %flips",
        "flips:",
        "%flip = phi i64 [%literals.end, %matching], [%flip.next, %flips]",
        *_entry("written", start, "%flip"),
        *_place("written.place", "%written", layout),
        f"%old = load {vector}, ptr %written.place, align 8",
        f"%new = xor {vector} %old, %match.next",
        f"store {vector} %new, ptr %written.place, align 8",
        "%flip.next = add i64 %flip, 1",
        "%more.flips = icmp slt i64 %flip.next, %flips.end",
        "br i1 %more.flips, label %flips, label %counts",
        "counts:",
        "%crossing = phi i64 [%flips.end, %flips], [%crossing.next, %count.done]",
        "%more.counts = icmp slt i64 %crossing, %counts.end",
        "br i1 %more.counts, label %counting, label %flipped",
        "counting:",
        *_record(("mark", "mark.sign", "counter"), start, "crossing"),
        *_narrowed("marked", "%match.next", "mark", layout),
        *_count("count", "%marked", "%counter", words),
        "br label %counts",
        "flipped:",  # what one rule has changed must not match the next
        f"%free.next = xor {vector} %free, %match.next",
        "br label %rules",
    ]
    room = f"%compared = alloca {vector}, i64 {len(compared)}"
    return Code(_for_each_event(lines, before=[room]), (table, masks))


def _wires(gates: Gates, layout: Layout) -> tuple[list[str], np.ndarray]:
    """The lines that set %w0, %w1, ..., and the table of masks that they read."""
    words, planes, _, levels = layout
    masks = np.zeros((1 + levels, len(gates.masks)), np.int32)  # a level's share a cache line
    for mask, number in gates.masks.items():
        octets = np.frombuffer(mask.to_bytes(levels // 8 + 2, "little", signed=True), np.uint8)
        masks[:, number] -= np.unpackbits(octets, count=1 + levels, bitorder="little")
    vector, halves = _vector(words), f"<{2 * words} x i32>"
    lines = [f"%masks = getelementptr [{masks.shape[1]} x i32], ptr {_address(masks)}, i64 %level"]
    for site in sorted({place // planes for kind, place, _ in gates.wires if kind == LOAD}):
        lines += _place(f"site{site}", site * planes, layout)
    for (kind, one, other), wire in gates.wires.items():
        if kind == LOAD:
            site, plane = divmod(one, planes)
            lines += [f"%place{one} = getelementptr {vector}, ptr %site{site}, i64 {plane}"]
            lines += [f"%w{wire} = load {vector}, ptr %place{one}, align 8"]
        elif kind == MASK:
            lines += _entry(f"mask{one}", "%masks", one, "i32")
            lines += _spread(f"mask{one}.all", f"mask{one}", 2 * words, "i32")
            lines += [f"%w{wire} = bitcast {halves} %mask{one}.all to {vector}"]
        elif kind == NOT:
            lines += [f"%w{wire} = xor {vector} %w{one}, splat (i64 -1)"]
        else:
            lines += [f"%w{wire} = {kind} {vector} %w{one}, %w{other}"]
    return lines, masks


def _place(name: str, cells: int | str, layout: Layout) -> list[str]:
    """The address so many cells from the event's site. Offsets count from the site before 0."""
    if not (layout.ring and cells):
        return [f"%{name} = getelementptr {_vector(layout.words)}, ptr %site, i64 {cells}"]
    site_words = layout.words * layout.planes
    return [
        f"%{name}.words = mul i64 {cells}, {layout.words}",
        f"%{name}.offset = add i64 %offset, %{name}.words",
        f"%{name}.beyond = icmp uge i64 %{name}.offset, {(1 + layout.ring) * site_words}",
        f"%{name}.round = sub i64 %{name}.offset, {layout.ring * site_words}",
        f"%{name}.within = select i1 %{name}.beyond, i64 %{name}.round, i64 %{name}.offset,",
        _NO_BRANCH,
        f"%{name} = getelementptr i64, ptr %base, i64 %{name}.within",
    ]


def _count(name: str, hits: str, plane: int | str, words: int) -> list[str]:
    """Add 1 at that plane of the counters, and carry on while any configuration carries."""
    vector = _vector(words)
    return [
        f"br label %{name}.begin",
        f"{name}.begin:",
        f"%{name}.first = getelementptr {vector}, ptr %counters, i64 {plane}",
        *_any(f"{name}.any", hits, words),
        f"br i1 %{name}.any, label %{name}.add, label %{name}.done, {_SELDOM}",
        f"{name}.add:",
        f"%{name}.at = phi ptr [%{name}.first, %{name}.begin], [%{name}.above, %{name}.add]",
        f"%{name}.ones = phi {vector} [{hits}, %{name}.begin], [%{name}.carry, %{name}.add]",
        f"%{name}.old = load {vector}, ptr %{name}.at, align 8",
        f"%{name}.new = xor {vector} %{name}.old, %{name}.ones",
        f"store {vector} %{name}.new, ptr %{name}.at, align 8",
        f"%{name}.carry = and {vector} %{name}.old, %{name}.ones",
        f"%{name}.above = getelementptr {vector}, ptr %{name}.at, i64 1",
        *_any(f"{name}.more", f"%{name}.carry", words),
        f"br i1 %{name}.more, label %{name}.add, label %{name}.done",
        f"{name}.done:",
    ]


def _for_each_event(
    body: list[str], before: Sequence[str] = (), held: Sequence[str] = (), after: Sequence[str] = ()
) -> str:
    """The body gets %site and %level, and ends by going to %next. There is at least one event.

    `held` are the phis of what it keeps from one event to the next.

    Events are read two early, as a late address holds up the loads behind its store.
    """
    lines = [
        "define void @apply(ptr noalias %base, ptr noalias %events, i64 %count,",
        "                   ptr noalias %counters) nounwind {",
        "entry:",
        *before,
        *_entry("first", "%events", 0),
        *_entry("following", "%events", 1),
        "br label %event",
        "event:",
        "%index = phi i64 [0, %entry], [%index.next, %next]",
        "%packed = phi i64 [%first, %entry], [%soon, %next]",
        "%soon = phi i64 [%following, %entry], [%later, %next]",
        *held,
        "%index.next = add i64 %index, 1",
        "%ahead = add i64 %index, 2",
        *_entry("later", "%events", "%ahead"),
        "%offset = and i64 %packed, 65535",
        "%level = lshr i64 %packed, 16",
        "%site = getelementptr i64, ptr %base, i64 %offset",
        *body,
        "next:",
        "%more = icmp slt i64 %index.next, %count",
        "br i1 %more, label %event, label %exit",
        "exit:",
        *after,
        "ret void",
        "}",
        "!0 = !{}",
        '!1 = !{!"branch_weights", i32 1, i32 20}',
    ]
    return "\n".join(lines)


def _vector(words: int) -> str:
    return f"<{words} x i64>"


def _address(table: np.ndarray) -> str:
    return f"inttoptr (i64 {table.ctypes.data} to ptr)"


def _entry(name: str, array: str, index: int | str, kind: str = "i64") -> list[str]:
    return [
        f"%{name}.at = getelementptr {kind}, ptr {array}, i64 {index}",
        f"%{name} = load {kind}, ptr %{name}.at",
    ]


def _record(names: tuple[str, ...], array: str, index: str) -> list[str]:
    """The entries from %index on. %index.next is the place after them."""
    lines = [f"%{index}.record = getelementptr i64, ptr {array}, i64 %{index}"]
    lines += [line for k, name in enumerate(names) for line in _entry(name, f"%{index}.record", k)]
    return [*lines, f"%{index}.next = add i64 %{index}, {len(names)}"]


def _narrowed(name: str, chosen: str, literal: str, layout: Layout) -> list[str]:
    """Those of the chosen configurations in which a table's literal holds."""
    vector = _vector(layout.words)
    return [
        *_spread(f"{literal}.signs", f"{literal}.sign", layout.words),
        *_place(f"{literal}.place", f"%{literal}", layout),
        f"%{literal}.plane = load {vector}, ptr %{literal}.place, align 8",
        f"%{literal}.holds = xor {vector} %{literal}.plane, %{literal}.signs",
        f"%{name} = and {vector} {chosen}, %{literal}.holds",
    ]


def _any(name: str, bits: str, words: int) -> list[str]:
    return [
        f"%{name}.bits = bitcast {_vector(words)} {bits} to i{64 * words}",
        f"%{name} = icmp ne i{64 * words} %{name}.bits, 0",
    ]


def _spread(name: str, number: str, copies: int, kind: str = "i64") -> list[str]:
    vector = f"<{copies} x {kind}>"
    return [
        f"%{name}.one = insertelement {vector} poison, {kind} %{number}, i64 0",
        f"%{name} = shufflevector {vector} %{name}.one, {vector} poison, "
        f"<{copies} x i32> zeroinitializer",
    ]
