"""The loop that applies events to a batch, as LLVM's text. No text of the user's enters it.

It is `void apply(uint64_t* base, const Event* events, int64_t count)`, with the events of
cython_src/moves.pxi. Level 0 is an idle event's, and has no rule.
"""

from typing import NamedTuple

import numpy as np

from tlmpi.batch.gates import LOAD, MASK, NOT, Gates, Term

_LONG_RULE = 16  # literals. Such rules seldom match in any configuration, so it pays to look.


class Code(NamedTuple):
    text: str
    table: np.ndarray  # whose address the text holds


def all_at_once(gates: Gates, words: int) -> Code:
    """One circuit for all levels, with no branch. Masks switch its rules on and off."""
    levels = range(max(gates.masks).bit_length())
    table = -np.array([[mask >> level & 1 for level in levels] for mask in gates.masks], np.int64)
    vector, lines = (
        _vector(words),
        [f"%masks = getelementptr i64, ptr {_address(table)}, i64 %level"],
    )
    for (kind, one, other), wire in gates.wires.items():
        if kind == LOAD:
            lines += [f"%place{one} = getelementptr {vector}, ptr %site, i64 {one}"]
            lines += [f"%w{wire} = load {vector}, ptr %place{one}, align 8"]
        elif kind == MASK:
            lines += [
                *_entry(f"mask{one}", "%masks", one * table.shape[1]),
                *_spread(f"w{wire}", f"mask{one}", words),
            ]
        elif kind == NOT:
            lines += [f"%w{wire} = xor {vector} %w{one}, splat (i64 -1)"]
        else:
            lines += [f"%w{wire} = {kind} {vector} %w{one}, %w{other}"]
    for place, wire in gates.stores.items():
        lines += [f"store {vector} %w{wire}, ptr %place{place}, align 8"]
    return Code(_for_each_event([*lines, "br label %next"]), table)


def rule_by_rule(terms: list[Term], active: np.ndarray, words: int) -> Code:
    """Only the level's own rules, from a table, for a circuit that would be too large.

    The table begins with the place of each level's list. A list has the places of its rules, and
    ends in 0. A rule has the places where its literals and its flips end, and then those: a literal
    is the plane's offset and a word to XOR it with, and a flip is an offset.
    """
    entries, places = [0] * (1 + len(active)), []
    for term in terms:
        literals = [x for cell in term.cells for place, bit in cell for x in (place, bit - 1)]
        places.append(len(entries))
        end = len(entries) + 2 + len(literals)
        entries += [end, end + len(term.flips), *literals, *term.flips]
    for level, own in enumerate(map(np.flatnonzero, np.pad(active, [(1, 0), (0, 0)]))):
        entries[level] = len(entries)
        entries += [*(places[rule] for rule in own), 0]
    table, vector = np.array(entries, np.int64), _vector(words)
    start = _address(table)
    long_rules = max(sum(map(len, term.cells)) for term in terms) > _LONG_RULE
    lines = [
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
        "%second = add i64 %rule, 1",
        "%third = add i64 %rule, 2",
        *_entry("literals.end", start, "%rule"),
        *_entry("flips.end", start, "%second"),
        "br label %literals",
        "literals:",
        "%literal = phi i64 [%third, %begin], [%literal.next, %matching]",
        f"%match = phi {vector} [%free, %begin], [%match.next, %matching]",
        "%partner = add i64 %literal, 1",
        *_entry("read", start, "%literal"),
        *_entry("sign", start, "%partner"),
        *_spread("signs", "sign", words),
        f"%read.place = getelementptr {vector}, ptr %site, i64 %read",
        f"%plane = load {vector}, ptr %read.place, align 8",
        f"%holds = xor {vector} %plane, %signs",
        f"%match.next = and {vector} %match, %holds",
        f"%bits = bitcast {vector} %match.next to i{64 * words}",
        f"%any = icmp ne i{64 * words} %bits, 0",
        f"br i1 {'%any' if long_rules else 'true'}, label %matching, label %flipped",
        "matching:",
        "%literal.next = add i64 %literal, 2",
        "%more.literals = icmp slt i64 %literal.next, %literals.end",
        "br i1 %more.literals, label %literals, label %flips",
        "flips:",
        "%flip = phi i64 [%literals.end, %matching], [%flip.next, %flips]",
        *_entry("written", start, "%flip"),
        f"%written.place = getelementptr {vector}, ptr %site, i64 %written",
        f"%old = load {vector}, ptr %written.place, align 8",
        f"%new = xor {vector} %old, %match.next",
        f"store {vector} %new, ptr %written.place, align 8",
        "%flip.next = add i64 %flip, 1",
        "%more.flips = icmp slt i64 %flip.next, %flips.end",
        "br i1 %more.flips, label %flips, label %flipped",
        "flipped:",  # what one rule has changed must not match the next
        f"%free.next = xor {vector} %free, %match.next",
        "br label %rules",
    ]
    return Code(_for_each_event(lines), table)


def _for_each_event(body: list[str]) -> str:
    """The body gets %site and %level, and ends by going to %next. There is at least one event.

    Events are read two early, as a late address holds up the loads behind its store.
    """
    lines = [
        "define void @apply(ptr noalias %base, ptr noalias %events, i64 %count) nounwind {",
        "entry:",
        *_entry("first", "%events", 0),
        *_entry("following", "%events", 1),
        "br label %event",
        "event:",
        "%index = phi i64 [0, %entry], [%index.next, %next]",
        "%packed = phi i64 [%first, %entry], [%soon, %next]",
        "%soon = phi i64 [%following, %entry], [%later, %next]",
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
        "ret void",
        "}",
    ]
    return "\n".join(lines)


def _vector(words: int) -> str:
    return f"<{words} x i64>"


def _address(table: np.ndarray) -> str:
    return f"inttoptr (i64 {table.ctypes.data} to ptr)"


def _entry(name: str, array: str, index: int | str) -> list[str]:
    return [
        f"%{name}.at = getelementptr i64, ptr {array}, i64 {index}",
        f"%{name} = load i64, ptr %{name}.at",
    ]


def _spread(name: str, word: str, words: int) -> list[str]:
    vector = _vector(words)
    return [
        f"%{name}.one = insertelement {vector} poison, i64 %{word}, i64 0",
        f"%{name} = shufflevector {vector} %{name}.one, {vector} poison, "
        f"<{words} x i32> zeroinitializer",
    ]
