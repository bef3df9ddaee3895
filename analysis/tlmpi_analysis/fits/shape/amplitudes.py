"""The paper's names for its modes, and its model-independent coefficients a_s and a_h."""

import math
from dataclasses import dataclass

import numpy as np

from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.model import Model
from tlmpi.physics.universality import A_S, C_PS, KPZ, LEVY, SUM_RULE_FACTOR
from tlmpi.seams import AnyModel

A_H = 4 * math.gamma(1 / 3) * math.sin(math.pi / 3) * C_PS
# The paper quotes 1.6712 for van Beijeren's couplings W = 2 G, which is this over 2^(4/3).
# That the two are one prediction rests on this match of digits.
A_H_VAN_BEIJEREN = A_H * SUM_RULE_FACTOR


@dataclass(frozen=True)
class Amplitude:
    """The paper's a_s or a_h, which is `theory` times the ratio of a fit."""

    name: str
    theory: float
    van_beijeren: float = math.nan


SOUND, HEAT = Amplitude("a_s", A_S), Amplitude("a_h", A_H, A_H_VAN_BEIJEREN)


def amplitude(number: int, theory: Theory) -> Amplitude | None:
    """a_s for a KPZ mode, and a_h for a Lévy mode between two mirror-image KPZ modes."""
    mode = theory.modes[number]
    if mode.kind == KPZ:
        return SOUND
    if mode.kind != LEVY or [theory.modes[b].kind for b in mode.drivers] != [KPZ, KPZ]:
        return None
    left, right = (
        [side * (theory.velocities[b] - mode.velocity), *abs(theory.G[[b, number], b, b])]
        for side, b in zip((-1, 1), mode.drivers, strict=True)
    )
    return HEAT if np.allclose(left, right, rtol=1e-6, atol=0) else None


def role(model: AnyModel, theory: Theory, block: tuple[int, ...]) -> str:
    """Sound and heat for three lanes that, like the paper's, are their own mirror image."""
    if len(block) > 1 or not (isinstance(model, Model) and model.lanes == len(theory.modes) == 3):
        return ""
    forth = np.vstack([model.densities, model.right, model.right_coupling])
    back = np.vstack([np.flip(model.densities), np.flip(model.left), np.flip(model.left_coupling)])
    mirrored = np.allclose(forth, back, rtol=1e-9, atol=0)
    return ("left sound", "heat", "right sound")[block[0]] if mirrored else ""
