"""Modes of equal velocity. They never part, so only the space that they span has a meaning."""

from collections.abc import Sequence

import numpy as np

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError

Blocks = tuple[tuple[int, ...], ...]  # each holds two or more modes

EQUAL_SHARE = 1e-9  # of the largest velocity or of a rate: gaps up to this size count as none
LEAST_PROJECTION = 1e-3  # a shorter one would magnify rounding errors


def find_blocks(*velocities: Array, rate: float = 0.0) -> Blocks:
    """The modes that are joined by an equal velocity in any of these lists."""
    labels = np.arange(len(velocities[0]))
    for v in velocities:
        order = np.argsort(v)
        for k in np.flatnonzero(np.diff(v[order]) <= EQUAL_SHARE * max(rate, abs(v).max())):
            labels[labels == labels[order[k + 1]]] = labels[order[k]]
    groups = {tuple(np.flatnonzero(labels == label).tolist()) for label in labels}
    return tuple(sorted(group for group in groups if len(group) > 1))


def lane_basis(vectors: Array) -> Array:
    """Rows that span the same space as these orthonormal ones, and depend on that space alone.

    Gram-Schmidt on the projections of lanes 0, 1, ... into it. Lanes that add nothing are skipped.
    """
    remainder, basis = vectors.T @ vectors, []
    for lane in range(len(remainder)):
        length = np.linalg.norm(remainder[lane])
        if length > LEAST_PROJECTION:
            basis.append(remainder[lane] / length)
            remainder = remainder - np.outer(basis[-1], basis[-1])
    return np.array(basis)


def coupling_sizes(G: Array, blocks: Blocks) -> Array:
    """|G|, with the root of the sum of squares over each index in a block: no basis changes it."""
    if not blocks:
        return abs(G)
    together = np.eye(len(G))
    for block in blocks:
        together[np.ix_(block, block)] = 1
    return np.sqrt(np.einsum("ai,bj,ck,ijk->abc", *[together] * 3, G**2, optimize=True))


def is_nonlinear(G: Array, block: Sequence[int], zero: float) -> bool:
    """Whether every combination of the block's modes has a current quadratic in the block."""
    inner = G[np.ix_(block, block, block)].reshape(len(block), -1)
    strengths = np.linalg.svd(inner, compute_uv=False)
    return bool(strengths.min() > max(zero, 1e-12 * strengths.max()))


def block_name(block: Sequence[int]) -> str:
    return f"modes {', '.join(map(str, block[:-1]))} and {block[-1]}"


def refuse_blocks(blocks: Blocks, velocities: Array) -> None:
    for block in blocks:
        velocity = round(velocities[block[0]], 9) + 0.0
        raise TlmpiError(
            f"{block_name(block)} have equal velocities ({velocity:.6g}), so mode-coupling theory "
            "does not apply: it needs modes that move apart, so that their cross-correlations die "
            "out. Change a density or a rate to part them, or pass degenerate=True for what "
            "still holds. The model can still be simulated"
        )
