"""The structure function as xarray's datasets, and as a netCDF file that needs no tlmpi."""

import io
import os
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tlmpi.errors import TlmpiError
from tlmpi.numerics import usual_numerics
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.model import ARRAY_FIELDS, Model
from tlmpi.storage.atomic import check_writable, replacing
from tlmpi.version import __version__
from tlmpi_analysis.jackknife import jackknife_error

if TYPE_CHECKING:
    import xarray

    from tlmpi_analysis.run import Run, StructureFunction

_BASES = {"modes": ("S", "mode"), "lanes": ("S_lanes", "lane")}


@usual_numerics
def dataset(s: "StructureFunction") -> "xarray.Dataset":
    """S [mode, mode_0, x] and S_lanes [lane, lane_0, x], with their errors and the model.

    The index that ends in _0 is the one at (0, 0). Each basis gets its errors from the replicas,
    since those of the other do not determine them.
    """
    data, R = _model_dataset(s.model, s.L), hydrodynamics(s.model).R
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


def write_netcdf(
    run: "Run", path: Path, lags: Sequence[float] | None = None, overwrite: bool = False
) -> None:
    """The model and the run at the root, and each lag's dataset in a group such as lag_1000."""
    h5netcdf = _extra("h5netcdf")
    chosen = sorted({run.grid(lag).lag for lag in lags or run.lags})
    check_writable(path)
    if os.path.exists(path) and not overwrite:
        raise TlmpiError(f"{path} exists; choose another name, or pass --overwrite")
    about: dict[str, Any] = {"P": run.P, "M": run.M, "tau": run.tau, "partial": int(run.partial)}
    about["ensemble"] = run.ensemble
    about["seeds"] = " ".join(map(str, run.result.seeds))
    root = _model_dataset(run.model, run.L).assign_coords(lags=chosen)
    root = root.assign_attrs(about, name=run.name, config=run.result.config_text)

    content = io.BytesIO()  # HDF5 can crash once a write has failed, so it never meets the disk
    with h5netcdf.File(content, "w") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # run.notes has the same words
        _fill(file, root)
        for lag in chosen:
            group = file.create_group("lag_" + repr(lag).removesuffix(".0"))
            _fill(group, dataset(run.structure_function(lag)).assign_attrs(about))
    with replacing(path) as draft:
        draft.write_bytes(content.getbuffer())


def _model_dataset(model: Model, L: int) -> "xarray.Dataset":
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
    return _extra("xarray").Dataset(variables, numbers, about)


def _fill(group: Any, data: "xarray.Dataset") -> None:
    group.dimensions = dict(data.sizes)
    group.attrs.update(data.attrs)
    for name, variable in data.variables.items():
        stored = group.create_variable(name, variable.dims, data=variable.values)
        stored.attrs.update(variable.attrs)
        if "lag" in data.coords and name in data.data_vars:
            stored.attrs["coordinates"] = "lag"


def _extra(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise TlmpiError(
            f"this needs {name}, which cannot be imported ({error}); install tlmpi's extra "
            "`xarray`, or run: python -m pip install xarray h5netcdf"
        ) from None
