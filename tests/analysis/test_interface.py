"""The package as a notebook sees it."""

import os
import subprocess
import sys

import numpy as np
import pandas
import pytest

import tlmpi
import tlmpi_analysis as ta
from tlmpi import TlmpiError


@pytest.fixture(scope="module")
def analysis(synthetic):
    return ta.analyse(synthetic(groups=8), np.array([1000, 2000]))


@pytest.mark.parametrize(
    "call",
    [
        "analyse('run.h5')",
        "analyse(run, lags=1000)",
        "analyse(run, lags='1000')",
        "analyse(run, lags=[None])",
        "analyse(run, zero='0')",
        "analyse(run, fourier={})",
        "analyse(run, z='kpz')",
        "analyse(run, z=0)",
        "check_sum_rules(theory, 1000)",
        "compare(run)",
        "compare(['a.h5', 'b.h5'])",
        "compare([run, run], against=['L'])",
        "effective_exponent(peak, peak)",
        "figures.scan_ratios(figures.column()[1][0], run)",
        "figures.green_kubo(figures.column()[1][0], run)",
        "figures.memory(figures.column()[1][0], run, 1)",
        "fit_l1(run, theory)",
        "fit_l1(peak, run)",
        "fit_l1(peak, theory, 'no')",
        "fit_l1(peak, theory, reach=None)",
        "measure_peak([peak])",
        "peak.curve(1)",
        "peak.spectrum('all')",
        "peak.within(None)",
        "profiles(run, [1000])",
        "profiles(None, 1000)",
        "write_report('run.h5', 'out')",
        "write_report(run, None)",
    ],
)
def test_wrong_type_gets_a_message(analysis, call):
    names = {name: getattr(ta, name) for name in ta.__all__}
    names |= {"run": analysis.run, "theory": analysis.theory, "peak": analysis.lags[0].profiles[0]}
    with pytest.raises(TlmpiError, match=r"; (give|leave)"):
        eval(call, names)


def test_tables_are_the_json_as_flat_rows(analysis):
    tables = analysis.tables()
    assert all(
        np.isscalar(cell) for rows in tables.values() for row in rows for cell in row.values()
    )
    frames = {name: pandas.DataFrame(rows) for name, rows in tables.items()}
    heat = analysis.as_dict()["modes"][1]
    assert list(frames["l1"].query("mode == 1").ratio) == [fit["ratio"] for fit in heat["l1"]]
    assert frames["fourier"].query("name == 'heat'").scale.item() == heat["fourier"]["scale"]
    assert frames["l1"].asymmetry_error.dtype == frames["modes"].asymmetry.dtype == float


def test_results_print_briefly_and_completion_lists_the_public_names(analysis):
    assert "Heat mode" in repr(analysis) and len(repr(analysis)) < 2500
    parts = [analysis.modes[0], analysis.lags[0], analysis.lags[0].profiles[0]]
    assert max(len(repr(part)) for part in parts) < 120
    assert [name for name in dir(ta) if not name.startswith("_")] == sorted(ta.__all__)


@pytest.mark.parametrize(
    ("backend", "action"),
    [
        ("module://matplotlib_inline.backend_inline", "sys.exit(cli.main())"),
        ("nonsense", "ta.write_report; assert os.environ['MPLBACKEND'] == 'nonsense'"),
    ],
)
def test_report_needs_no_backend(output, tmp_path, backend, action):
    file = tlmpi.simulate("step", output, L=16, P=16, lags=[0], quiet=True)  # it has one figure
    # The notebook's own Python has matplotlib_inline, and that of its shell need not.
    script = "import os, sys, tlmpi_analysis as ta, tlmpi_analysis.cli as cli, importlib.metadata\n"
    script += "importlib.metadata.entry_points = lambda **_: []\n"
    command = [sys.executable, "-c", script + action, "report", file, "-o", str(tmp_path / "out")]
    subprocess.run(command, env=os.environ | {"MPLBACKEND": backend}, check=True)
    assert (tmp_path / "out" / "density_0.pdf").exists() == ("cli.main" in action)


def test_every_fit_refuses_the_theory_of_a_model_with_fewer_modes(analysis, synthetic):
    heat, other = analysis.lags[0].profiles[1], synthetic("tasep").theory()
    for fit, data in ((ta.fit_l1, heat), (ta.fit_memory, heat), (ta.fit_fourier, [heat])):
        with pytest.raises(TlmpiError, match="this theory has no mode 1"):
            fit(data, other)
