import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

from tlmpi import TlmpiError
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
