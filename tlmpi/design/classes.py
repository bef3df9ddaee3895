"""The classes that a user asks for: their names, and the couplings that they forbid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tlmpi.errors import TlmpiError
from tlmpi.physics.universality import DIFFUSIVE, GOLDEN, KPZ, LEVY, MODIFIED_KPZ, exponent_name

MOST_MODES = 6


@dataclass(frozen=True, order=True)
class ModeClass:
    z: float
    kind: str

    def __str__(self) -> str:
        return f"{exponent_name(self.z)}-Levy" if self.kind == LEVY else self.kind


_NAMED = {
    "diffusive": ModeClass(2.0, DIFFUSIVE),
    "kpz": ModeClass(1.5, KPZ),
    "modifiedkpz": ModeClass(1.5, MODIFIED_KPZ),
    "mkpz": ModeClass(1.5, MODIFIED_KPZ),
    "golden": ModeClass(GOLDEN, LEVY),
    "phi": ModeClass(GOLDEN, LEVY),
}
_RATIOS = (2 / 1, 3 / 2, 5 / 3, 8 / 5, 13 / 8, 21 / 13, 34 / 21)  # as far as MOST_MODES reach


def parse_classes(text: str) -> tuple[ModeClass, ...]:
    """Read a list such as "3/2,5/3,8/5", and refuse one that no couplings can give."""
    classes = tuple(_parse(word) for word in text.split(","))
    if len(classes) > MOST_MODES:
        raise TlmpiError(
            f"--z {text} asks for {len(classes)} modes, and the search handles {MOST_MODES}; "
            "ask for fewer"
        )
    for a, wanted in enumerate(classes):
        if wanted.kind not in (LEVY, MODIFIED_KPZ):
            continue
        z = 1 / (wanted.z - 1)
        if not any(b != a and abs(other.z - z) < 1e-9 for b, other in enumerate(classes)):
            rule = "a Levy mode has z = 1 + 1/z' from another mode with exponent z'"
            if wanted.kind == MODIFIED_KPZ:
                rule = "KPZ is modified only by a diffusive mode"
            raise TlmpiError(
                f"--z {text} is impossible: {rule}, so {wanted} needs another mode with "
                f"z = {exponent_name(z)}; add {exponent_name(z)} to the list"
            )
    return classes


def forbidden(classes: Sequence[ModeClass]) -> np.ndarray:
    """[a, b] is True where G[a][b][b] must vanish, for modes with these classes."""
    z = np.array([wanted.z for wanted in classes])
    zeros = 1 + 1 / z < z[:, None] - 1e-9
    for a, wanted in enumerate(classes):
        if wanted.kind == KPZ:
            zeros[a] = z == 2
        zeros[a, a] = wanted.kind in (LEVY, DIFFUSIVE)
    return zeros


def _parse(word: str) -> ModeClass:
    plain = re.sub(r"[\s_]|(?<=\w)-", "", word.lower().replace("é", "e"))
    name = plain.removeprefix("levy").removesuffix("levy")
    wanted = _NAMED.get(name)
    if re.fullmatch(r"\d{1,9}(\.\d{1,30}|/[1-9]\d{0,8})?", name):
        # A decimal stands for the exponent that it rounds or cuts off. 1.62 is golden, not 13/8.
        digits = len(name.partition(".")[2])
        slack = max(1e-12, 10.0**-digits if digits > 1 else 0.0)
        for z in (GOLDEN, *_RATIOS):
            if abs(z - Fraction(name)) < slack:
                wanted = ModeClass(z, {2.0: DIFFUSIVE, 1.5: KPZ}.get(z, LEVY))
                break
        if wanted and name != plain and wanted.kind == KPZ:
            wanted = ModeClass(1.5, LEVY)
    if wanted is None or (name != plain and wanted.kind != LEVY):
        raise TlmpiError(
            f"{word.strip()!r} is no class: exponents are ratios of neighbouring Fibonacci numbers "
            "or their limit; list some of 2 (diffusive), 3/2 (kpz), modified-kpz, 3/2-levy, 5/3, "
            "8/5, 13/8, ... and golden, with commas between them"
        )
    return wanted
