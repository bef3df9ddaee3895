import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

from tlmpi import Observable, TlmpiError, simulate
from tlmpi_analysis import jackknife_error, load
from tlmpi_analysis.cli import main


@pytest.fixture(scope="module")
def run(synthetic):
    return synthetic(lags=[1000, 1500.5], groups=8, name="héat")


@pytest.mark.parametrize("basis", ["modes", "lanes"])
def test_dataset_has_both_bases_whichever_it_starts_from(run, basis):
    data = run.structure_function(1000, basis).to_xarray()
    for name, s in [
        ("S", run.structure_function(1000)),
        ("S_lanes", run.structure_function(1000, "lanes")),
    ]:
        assert np.allclose(data[name], s.value, rtol=0, atol=1e-14)
        assert np.allclose(data[f"{name}_error"], s.error, rtol=1e-8, atol=0)
    R = data.R.values
    assert np.allclose(np.einsum("ai,bj,ijx->abx", R, R, data.S_lanes), data.S)
    assert (data.densities.values.tolist(), data.attrs["L"]) == ([0.25, 0.3, 0.25], 8000)


def test_file_has_a_group_for_each_lag(run, saved, tmp_path):
    assert main(["export", saved(run), "-o", str(tmp_path / "S.nc")]) == 0
    with xarray.open_dataset(tmp_path / "S.nc") as root:
        assert (root.lags.values.tolist(), root.attrs["name"]) == ([1000, 1500.5], "héat")
    for lag in run.lags:
        with xarray.open_dataset(tmp_path / "S.nc", group=f"lag_{lag:g}") as data:
            xarray.testing.assert_equal(data, run.structure_function(lag).to_xarray())
            assert np.array_equal(data.G, run.theory().G)


@pytest.mark.parametrize(("basis", "index"), [([], "mode"), (["--basis", "species"], "species")])
def test_csv_has_a_row_for_each_lag_pair_and_x(run, saved, tmp_path, basis, index, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    assert main(["export", saved(run), "-o", str(tmp_path / "S.CSV"), *basis]) == 0
    found = pandas.read_csv(tmp_path / "S.CSV", float_precision="round_trip")
    assert list(found) == ["lag", index, f"{index}_0", "x", "S", "S_error"]
    s = run.structure_function(1500.5, *basis[1:])
    part = found.query(f"lag == 1500.5 and {index} == 2 and {index}_0 == 0")
    assert np.array_equal(part[["x", "S", "S_error"]].T, [s.x, s.value[2, 0], s.error[2, 0]])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("S.xlsx", "ends in .xlsx"),
        ("S.parquet", "ends in .parquet"),
        ("S.csv --replicas", "only for netCDF"),
        ("S.nc --table l1", "only for CSV"),
        ("S.csv --table Pairs", "no table 'Pairs'; it has modes"),
        ("S.csv --table l1 --basis modes", "only for S"),
    ],
)
def test_an_unknown_format_or_table_is_refused(run, saved, tmp_path, capsys, words, message):
    name, *more = words.split()
    assert main(["export", saved(run), "-o", str(tmp_path / name), *more]) == 1
    assert message in capsys.readouterr().err and not (tmp_path / name).exists()


class Sound(Observable):
    def measure(self, n, origin):
        return (self.modes(n) ** 4).mean(axis=-1)


def test_spectra_replicas_and_observables_travel(tmp_path):
    sizes = {"L": 512, "P": 64, "M": 2, "tau": 20, "lags": [0, 40], "seed": 1, "quiet": True}
    run = load(file := simulate("demo", tmp_path / "run.h5", observables=[Sound, "flow"], **sizes))
    for name, *more in (["S.h5", "--replicas"], ["own.csv", "--table", "Sound"]):
        assert main(["export", str(file), "-o", str(tmp_path / name), *more]) == 0
    with xarray.open_dataset(tmp_path / "S.h5", group="lag_40", engine="h5netcdf") as data:
        spectrum = run.spectrum(40)
        assert np.array_equal(data.spectrum_real + 1j * data.spectrum_imag, spectrum.value)
        assert np.array_equal(data.p, spectrum.p)
        for name in ("S", "S_lanes", "spectrum_real", "spectrum_imag", "flow_mean", "Sound"):
            error = jackknife_error(data[name], data[f"{name}_replicas"], data.weights)
            assert np.allclose(error, data[f"{name}_error"], rtol=1e-6, atol=1e-15), name
    found = pandas.read_csv(tmp_path / "own.csv").query("lag == 40")
    assert np.allclose(found.value, run.observable("Sound", 40).value)


def test_nothing_is_replaced_unasked_and_a_link_stays(run, saved, tmp_path, capsys):
    file, link, target = saved(run), tmp_path / "S.nc", tmp_path / "target"
    target.write_text("mine")
    target.chmod(0o640)
    link.symlink_to(target)
    before = Path(file).read_bytes()
    for output in ([str(link)], [file, "--overwrite"], [f"{tmp_path}/folder/"]):
        assert main(["export", file, "-o", *output]) == 1
    assert (target.read_text(), Path(file).read_bytes()) == ("mine", before)
    assert main(["export", file, "-o", str(link), "--overwrite", "--lags", "1000"]) == 0
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o640
    with xarray.open_dataset(link) as root:
        assert root.lags.values.tolist() == [1000]


def test_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(TlmpiError, match="pip install xarray h5netcdf"):
        run.structure_function(1000).to_xarray()
