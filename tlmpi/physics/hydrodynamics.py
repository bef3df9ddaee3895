"""Currents, eigenmodes and mode-coupling matrices of a model: exact, with no simulation."""

from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import Array
from tlmpi.physics.blocks import find_blocks, lane_basis
from tlmpi.physics.model import Model
from tlmpi.physics.moves import event_rate


@dataclass(frozen=True, eq=False)
class Hydrodynamics:
    """The paper's section 2.2 for N conserved fields. Modes are ordered by velocity."""

    currents: Array  # j[field]. A lane model's fields are its lanes.
    K: Array  # the covariance of the fields' densities
    J: Array  # J[i, j] = d j_i / d rho_j
    hessians: Array  # H[i, j, k] = d^2 j_i / d rho_j d rho_k
    R: Array  # [mode, field], with R J R^-1 diagonal and R K R^T = 1
    velocities: Array
    G: Array  # [mode, mode, mode]
    cubic: Array  # the coefficient of phi_a^3 in the current of mode a
    bare_diffusion: Array  # each mode's D without coupling. It sets sizes, and predicts nothing.


def hydrodynamics(model: Model) -> Hydrodynamics:
    """From j_i = (right[i] - left[i] + sum_j g[i][j] rho_j) rho_i (1 - rho_i / m)."""
    rho, m = np.array(model.densities), model.m
    g = np.subtract(model.right_coupling, model.left_coupling)
    drift = np.subtract(model.right, model.left) + g @ rho
    activity = (
        np.add(model.right, model.left) + np.add(model.right_coupling, model.left_coupling) @ rho
    )
    kappa = rho * (1 - rho / m)
    J, hessians = current_derivatives(rho, drift, g, m)
    velocities, R = eigenmodes(J, kappa, channel_rate(model))
    inverse = np.linalg.inv(R)
    return Hydrodynamics(
        currents=drift * kappa,
        K=np.diag(kappa),
        J=J,
        hessians=hessians,
        R=R,
        velocities=velocities,
        G=coupling_matrices(hessians, R),
        cubic=-np.einsum("ai,ia->a", R, (g @ inverse) * inverse**2) / m,
        bare_diffusion=R**2 @ (kappa * activity) / 2,
    )


def channel_rate(model: Model) -> float:
    """Events on one channel of a bond in unit time: the yardstick for velocities and couplings."""
    return event_rate(model) / model.lanes / model.m


def current_derivatives(rho: Array, drift: Array, g: Array, m: int) -> tuple[Array, Array]:
    """J and Hessians of j = drift * kappa, with d drift / d rho = g. Leading axes list models."""
    unit = np.eye(rho.shape[-1])
    kappa, slope = rho * (1 - rho / m), 1 - 2 * rho / m
    J = kappa[..., None] * g + (drift * slope)[..., None] * unit
    half = np.einsum("...ij,ik->...ijk", slope[..., None] * g - drift[..., None] * unit / m, unit)
    return J, half + np.swapaxes(half, -1, -2)


def eigenmodes(J: Array, kappa: Array, rate: float = 0.0) -> tuple[Array, Array]:
    """Velocities and R. J K is symmetric, so K^-1/2 J K^1/2 has an orthogonal eigenbasis.

    Modes of one velocity get `lane_basis`, since LAPACK may return any basis for them.
    """
    root = np.sqrt(kappa)
    velocities, vectors = np.linalg.eigh(J * root / root[:, None])
    for block in map(list, find_blocks(velocities, rate=rate)):
        vectors[:, block] = lane_basis(vectors[:, block].T).T
        velocities[block] = velocities[block].mean()
    return velocities, signed(vectors.T / root)


def correlated_eigenmodes(J: Array, K: Array, rate: float) -> tuple[Array, Array]:
    """The same for any K. Each field is first freed of what it shares with those before it."""
    root = np.linalg.cholesky(K)
    mixing = root / np.diag(root)
    freeing = np.linalg.inv(mixing)
    velocities, R = eigenmodes(freeing @ J @ mixing, np.diag(root) ** 2, rate)
    return velocities, signed(R @ freeing)


def signed(R: Array, noise: Array | float = 0.0) -> Array:
    """The sign of row a makes R[a, a+1] positive (R[a, a-1] in the last row), as in the paper.

    Where that entry is zero, or within its `noise`, the row's largest entry is positive, or the
    first of several.
    """
    for mode, (row, clear) in enumerate(zip(R, abs(R) > noise, strict=True)):
        pivot = (row * clear)[mode + 1 if mode + 1 < len(R) else mode - 1]
        largest = row[(abs(row) > (1 - 1e-9) * abs(row).max()).argmax()]
        row *= np.sign(pivot if abs(pivot) > 1e-9 * abs(largest) else largest)
    return R


def coupling_matrices(hessians: Array, R: Array) -> Array:
    """G[a] = 1/2 sum_i R[a, i] R^-T H[i] R^-1, indexed [mode, mode, mode]."""
    inverse = np.linalg.inv(R)[..., None, :, :]
    turned = np.swapaxes(inverse, -1, -2) @ hessians @ inverse
    return np.einsum("...ai,...ibc->...abc", R, turned) / 2
