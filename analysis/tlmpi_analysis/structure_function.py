"""The structure function at one lag, and as a dataset of xarray."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from tlmpi.arrays import Array, IntArray, usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi.physics.ensembles import CANONICAL
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.model import ARRAY_FIELDS, Model
from tlmpi.version import __version__
from tlmpi_analysis.jackknife import jackknife_error

if TYPE_CHECKING:
    import xarray

_BASES = {"modes": ("S", "mode"), "lanes": ("S_lanes", "lane")}


@dataclass(frozen=True, eq=False, repr=False)
class StructureFunction:
    """S[a, b](x, lag) per site: a is the lane or mode at (x, lag), and b the one at (0, 0).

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
    model: Model  # at the densities realised on the ring
    L: int
    canonical_correction: bool  # whether it was made; free particle numbers need none
    ensemble: str = CANONICAL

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
def dataset(s: StructureFunction) -> "xarray.Dataset":
    """S [mode, mode_0, x] and S_lanes [lane, lane_0, x], with their errors and the model.

    The index that ends in _0 is the one at (0, 0). Each basis gets its errors from the replicas,
    since those of the other do not determine them.
    """
    data, R = model_dataset(s.model, s.L), hydrodynamics(s.model).R
    data.coords["x"] = ("x", s.x.copy(), {"long_name": "displacement", "units": "sites"})
    data.coords["lag"] = s.lag
    for basis, (name, index) in _BASES.items():
        value, error = s.value.copy(), s.error.copy()
        if basis != s.basis:
            turn = R if basis == "modes" else np.linalg.inv(R)
            value, replicas = (
                np.einsum("ai,bj,...ijx->...abx", turn, turn, S, optimize=True)
                for S in (s.value, s.replicas)
            )
            error = jackknife_error(value, replicas, s.weights)
        axes, words = (index, f"{index}_0", "x"), f"structure function of the {basis}"
        data[name] = (axes, value, {"long_name": words})
        data[f"{name}_error"] = (axes, error, {"long_name": f"standard error of the {words}"})
    return data.assign_attrs(
        lag=s.lag,
        ensemble=s.ensemble,
        bin_width=s.width,
        canonical_correction=int(s.canonical_correction),
        completeness=s.completeness,
        samples=int(s.weights.sum()),
        groups=int(np.count_nonzero(s.weights)),
    )


def model_dataset(model: Model, L: int) -> "xarray.Dataset":
    fluid = hydrodynamics(model)
    variables: dict[str, Any] = {
        "R": (("mode", "lane"), fluid.R, {"long_name": "S = R S_lanes R^T"}),
        "velocities": ("mode", fluid.velocities),
    }
    for name in ARRAY_FIELDS:
        values = np.array(getattr(model, name))
        variables[name] = (("lane", "lane_0")[: values.ndim], values)
    numbers = dict.fromkeys(("mode", "mode_0", "lane", "lane_0"), np.arange(model.lanes))
    about = {"L": L, "m": model.m, "source": f"tlmpi {__version__}"}
    return extra("xarray").Dataset(variables, numbers, about)


def extra(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise TlmpiError(
            f"this needs {name}, which cannot be imported ({error}); install tlmpi's extra "
            "`xarray`, or run: python -m pip install xarray h5netcdf"
        ) from None
