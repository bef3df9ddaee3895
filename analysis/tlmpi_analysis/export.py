"""What a run has measured, as netCDF or CSV, which need no tlmpi."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from tlmpi.config.run_table import DENSITY, FLOW
from tlmpi.physics.rules.model import Rules
from tlmpi_analysis.csv_files import csv_of_columns, exact
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.flow import CUMULANTS
from tlmpi_analysis.run import Run
from tlmpi_analysis.structure_function import dataset, extra, model_dataset

NETCDF_FORMATS = ("nc", "nc4", "netcdf", "h5", "hdf5")  # netCDF 4 is HDF5


def structure_function_csv(
    run: Run, lags: Sequence[float] | None = None, basis: str | None = None
) -> str:
    """A row for each lag, pair and x. By default it is between the modes, if there are any."""
    basis = basis or ("species" if run.experiment.system.why_no_modes else "modes")
    index = {"modes": "mode", "lanes": "lane"}.get(basis, basis)
    columns: dict[str, list[str]] = {}
    for lag in _chosen(run, lags):
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # it is in run.notes
            s = run.structure_function(lag, basis)
        a, b, place = np.indices(s.value.shape)
        found = {"lag": np.full(a.shape, lag), index: a, f"{index}_0": b, "x": s.x[place]}
        for name, values in (found | {"S": s.value, "S_error": s.error}).items():
            columns.setdefault(name, []).extend(map(exact, values.ravel().tolist()))
    return csv_of_columns(columns)


def _chosen(run: Run, lags: Sequence[float] | None) -> list[float]:
    return sorted({run.grid(lag).lag for lag in lags or run.lags})


def netcdf(run: Run, lags: Sequence[float] | None = None, replicas: bool = False) -> bytes:
    """The model and the run at the root, and each lag's dataset in a group such as lag_1000."""
    h5netcdf, chosen = extra("h5netcdf"), _chosen(run, lags)
    about: dict[str, Any] = {"P": run.P, "M": run.M, "tau": run.tau, "partial": int(run.partial)}
    about["ensemble"] = run.ensemble
    about |= {} if run.warm_up is None else {"warm_up": run.warm_up}
    about |= {} if run.bond is None else {"bond": run.bond}
    system = run.experiment.system
    about |= {} if system.initial is None else {"start": system.start.words}
    about["seeds"] = " ".join(map(str, run.result.plan.seeds))
    root = model_dataset(
        run.model, run.L, bool(system.sampled_equilibrium), system.measurement
    ).assign_coords(lags=chosen)
    root = root.assign_attrs(about, name=run.name, config=run.result.plan.config_text)

    content = io.BytesIO()  # HDF5 can crash once a write has failed, so it never meets the disk
    with h5netcdf.File(content, "w") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # run.notes has the same words
        _fill(file, root)
        for lag in chosen:
            group = file.create_group("lag_" + repr(lag).removesuffix(".0"))
            _fill(group, _dataset(run, lag, replicas).assign_attrs(about))
    return content.getvalue()


def _dataset(run: Run, lag: float, replicas: bool) -> Any:
    """All that one lag has measured."""
    system, of_rules = run.experiment.system, isinstance(run.model, Rules)
    if system.has_structure_function:  # either basis determines the other
        basis = "species" if of_rules or not system.sampled_equilibrium else "modes"
        data = dataset(run.structure_function(lag, basis), replicas)
    else:
        data = model_dataset(run.model, run.L, False).assign_coords(lag=lag)
        data.attrs.update(lag=lag, samples=int(run.result.tally.samples[lag].sum()))
    index = "species" if of_rules else "lane"

    def add(name: str, found: Estimate, *axes: str) -> None:
        data[name], data[f"{name}_error"] = (axes, found.value), (axes, found.error)
        if replicas:
            data[f"{name}_replicas"] = ("group", *axes), found.replicas

    if replicas:
        data["weights"] = "group", run.result.tally.samples[lag].copy()
    if (waves := run.long_waves(lag)) and waves.resolved:
        spectrum = run.spectrum(lag)
        data.coords["p"] = "p", spectrum.p, {"long_name": "momentum", "units": "1 / sites"}
        add("spectrum_real", spectrum.real, "mode", "mode_0", "p")
        add("spectrum_imag", spectrum.imag, "mode", "mode_0", "p")
    if DENSITY in run.experiment.at_sites:
        data.coords["site"] = np.arange(run.L)
        add("density", run.density(lag), index, "site")
    if FLOW in run.experiment.at_sites:
        flow = run.flow(lag)
        for name in CUMULANTS:
            add(f"flow_{name}", getattr(flow, name), index)
        add("flow_histogram", flow.histogram, index, "flow_bin")
        data["flow_J"], data["flow_width"] = ((index, "flow_bin"), flow.J), (index, flow.width)
    for name in run.own_observables:
        found, taken = run.observable(name, lag), {*data.variables, *data.dims, "lags"}
        own = f"observable {name}" if {name, f"{name}_error", f"{name}_replicas"} & taken else name
        add(own, found, *(f"{name} axis {k}" for k in range(np.ndim(found.value))))
    return data


def _fill(group: Any, data: Any) -> None:
    group.dimensions = dict(data.sizes)
    group.attrs.update(data.attrs)
    for name, variable in data.variables.items():
        stored = group.create_variable(name, variable.dims, data=variable.values)
        stored.attrs.update(variable.attrs)
        if "lag" in data.coords and name in data.data_vars:
            stored.attrs["coordinates"] = "lag"
