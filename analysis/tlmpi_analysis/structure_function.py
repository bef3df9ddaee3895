"""The structure function at one lag, and as a dataset of xarray."""

import json
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from tlmpi.arrays import Array, IntArray, usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi.physics.ensembles import CANONICAL, GRAND
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.model import ARRAY_FIELDS
from tlmpi.physics.rules.model import Rules
from tlmpi.seams import AnyModel, Measurement, system_of
from tlmpi.version import __version__
from tlmpi_analysis.jackknife import jackknife_error

if TYPE_CHECKING:
    import xarray

_BASES = {"modes": ("S", "mode"), "lanes": ("S_lanes", "lane"), "species": ("S_species", "species")}


@dataclass(frozen=True, eq=False, repr=False)
class StructureFunction:
    """S[a, b](x, lag) per site: a is the species or mode at (x, lag), and b the one at (0, 0).

    With bins of `width` sites it is S smoothed by the window max(0, width - |k|) / width^2.
    """

    lag: float
    basis: str
    width: int
    x: IntArray  # signed, ascending displacement in sites
    value: Array  # [N, N, len(x)]
    error: Array  # its standard error
    replicas: Array  # [group, N, N, len(x)]: the value without that group
    weights: IntArray  # [group]: its samples, for jackknife_error
    completeness: float  # the share of the planned samples that is in
    model: AnyModel  # at the densities realised on the ring
    L: int
    canonical_correction: bool  # whether it was made; free particle numbers need none
    ensemble: str = CANONICAL
    has_modes: bool = True  # whether the run started in the state that the model's theory describes
    measurement: Measurement | None = None  # on which that theory rests, if it is not exact

    @property
    def partial(self) -> bool:
        return self.completeness < 1

    def __repr__(self) -> str:
        return (
            f"<StructureFunction of the {self.basis} at lag {self.lag:.12g}"
            f"{', partial' * self.partial}: {len(self.x)} bins of {self.width} site(s), "
            f"x from {self.x[0]} to {self.x[-1]}>"
        )

    def to_xarray(self) -> "xarray.Dataset":
        """S and its errors in both bases, with x, R and the model. It needs the extra `xarray`."""
        return dataset(self)


@usual_numerics
def dataset(s: StructureFunction, with_replicas: bool = False) -> "xarray.Dataset":
    """S [mode, mode_0, x] and S_lanes [lane, lane_0, x], with their errors and the model.

    Rules have species in place of lanes, and only the bases that `s` determines. The index that
    ends in _0 is the one at (0, 0). Each basis gets its errors from the replicas, since those of
    the other do not determine them.
    """
    system = system_of(s.model, s.L, GRAND, measurement=s.measurement)  # the densities are rounded
    data = model_dataset(s.model, s.L, s.has_modes, s.measurement)
    equilibrium = system.equilibrium if s.has_modes else None
    data.coords["x"] = ("x", s.x.copy(), {"long_name": "displacement", "units": "sites"})
    data.coords["lag"] = s.lag
    others = "species" if isinstance(s.model, Rules) else "lanes"
    turns: dict[str, Array | None] = {"modes" if s.basis == "modes" else others: None}
    if equilibrium and s.basis != "modes":
        turns["modes"] = equilibrium.projection
    elif equilibrium and (others == "lanes" or system.dynamics.conserves_species):
        turns[others] = equilibrium.response @ np.linalg.inv(equilibrium.fluid.R)
    for basis in filter(turns.__contains__, _BASES):
        value, error, (name, index) = s.value.copy(), s.error.copy(), _BASES[basis]
        replicas = s.replicas
        if (turn := turns[basis]) is not None:
            value, replicas = (
                np.einsum("ai,bj,...ijx->...abx", turn, turn, S, optimize=True)
                for S in (s.value, s.replicas)
            )
            error = jackknife_error(value, replicas, s.weights)
        axes, words = (index, f"{index}_0", "x"), f"structure function of the {basis}"
        data[name] = (axes, value, {"long_name": words})
        data[f"{name}_error"] = (axes, error, {"long_name": f"standard error of the {words}"})
        if with_replicas:
            data[f"{name}_replicas"] = (("group", *axes), replicas)
    return data.assign_attrs(
        lag=s.lag,
        ensemble=s.ensemble,
        bin_width=s.width,
        canonical_correction=int(s.canonical_correction),
        completeness=s.completeness,
        samples=int(s.weights.sum()),
        groups=int(np.count_nonzero(s.weights)),
    )


def model_dataset(
    model: AnyModel, L: int, modes: bool, measurement: Measurement | None = None
) -> "xarray.Dataset":
    """At its realised densities. Without `modes` the run has others, and they are left out."""
    variables: dict[str, Any] = {}
    about: dict[str, Any] = {"L": L, "m": model.m, "source": f"tlmpi {__version__}"}
    name, index = _BASES["species" if isinstance(model, Rules) else "lanes"]
    numbers = dict.fromkeys((index, f"{index}_0"), np.arange(len(model.species)))
    if modes and (equilibrium := system_of(model, L, GRAND, measurement=measurement).equilibrium):
        words = {"long_name": f"S = R {name} R^T"}
        variables["R"] = ("mode", index), equilibrium.projection, words
        variables["velocities"] = "mode", equilibrium.fluid.velocities.copy()
        axes = "mode", "mode_1", "mode_2"
        variables["G"] = axes, equilibrium.fluid.G.copy(), {"long_name": "mode-coupling matrices"}
        numbers = dict.fromkeys((*axes, "mode_0"), np.arange(len(equilibrium.mass))) | numbers
        for key in ("R", "velocities", "G") if measurement else ():
            shifts = equilibrium.theory(degenerate=True).shifts_of(partial(_array, key))
            variables[f"{key}_error"] = variables[key][0], np.linalg.norm(shifts, axis=0)
    if isinstance(model, Rules):
        about |= {"model": model.to_toml(), "species_names": json.dumps(model.species)}
    for name in () if isinstance(model, Rules) else ARRAY_FIELDS[not modes :]:
        values = np.array(getattr(model, name))
        variables[name] = (("lane", "lane_0")[: values.ndim], values)
    return extra("xarray").Dataset(variables, numbers, about)


def _array(name: str, theory: Theory) -> Array:
    return theory.R @ theory.fields if name == "R" else getattr(theory, name)


def extra(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise TlmpiError(
            f"this needs {name}, which cannot be imported ({error}); install tlmpi's extra "
            "`xarray`, or run: python -m pip install xarray h5netcdf"
        ) from None
