import json
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import plan_of, run_of
from tlmpi_analysis.cli import main


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_json_has_the_fixed_keys_with_modes_in_order_of_velocity(synthetic, saved, capsys):
    run = synthetic(lags=[1000, 2000, 3000], ratio=1.2)
    assert main(["fit", saved(run), "--json", "--lags", "3000,1000", "--weights", "equal"]) == 0
    modes = strict_json(capsys.readouterr().out)["modes"]
    assert [mode["velocity"] for mode in modes] == pytest.approx([-0.35465, 0, 0.35465], abs=1e-5)
    for mode in modes:
        assert [fit["lag"] for fit in mode["l1"]] == [1000, 3000]
        for fit in mode["l1"]:
            assert abs(fit["ratio"] - 1.2) < 4 * fit["error"] < 0.05
            assert fit["scale_error"] == pytest.approx(fit["error"] * mode["scale"])
    assert [mode["fourier"]["weights"] for mode in modes] == ["equal"] * 3


def test_zero_changes_the_class_and_leaves_no_ratio(synthetic, saved, capsys):
    assert main(["fit", saved(synthetic("tasep")), "--json", "--zero", "1"]) == 0
    (mode,) = strict_json(capsys.readouterr().out)["modes"]
    assert (mode["class"], mode["l1"][0]["ratio"]) == ("diffusive", None)
    assert mode["l1"][0]["scale"] > 0


@pytest.mark.filterwarnings("error")
def test_one_configuration_gives_null_errors_and_says_why_once(saved, capsys):
    path = saved(run_of(plan_of(L=2000, P=1, M=50, tau=10, lags=[0, 50, 100], seed=1)))
    assert main(["fit", path, "--json"]) == 0
    out, err = capsys.readouterr()
    fits = strict_json(out)["modes"][0]["l1"]
    assert [(fit["lag"], fit["error"]) for fit in fits] == [(50, None), (100, None)]
    assert fits[0]["ratio"] > 0
    assert err.count("P = 1") == 1


def test_text_marks_doubtful_fits(synthetic, saved, capsys):
    assert main(["fit", saved(synthetic("modified KPZ", L=4000, lags=[20, 9000]))]) == 0
    out = capsys.readouterr().out
    assert out.index("Mode 1: Its velocity is v = 0.25") < out.index("L1 fits")
    assert all(
        words in out for words in ("modes overlap", "met round the ring", "no known scaling")
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fit missing.h5", "no such file"),
        ("fit text", "not a tlmpi result"),
        ("fit short.h5", "cut short"),
        ("fit run.h5 --lags 7", "no lag 7; its lags are 1000, 2000"),
        ("fit run.h5 --zero -1", "zero = -1"),
        ("report run.h5 -o out --zero nan", "zero = nan"),
        ("fit run.h5 --p-min 3 --p-max 2", "exceeds"),
        ("report run.h5 -o text", "it is a file"),
        ("report run.h5 -o text/report", "cannot write"),
        ("report run.h5 -o .", "--overwrite"),
    ],
)
def test_fault_is_one_line_and_status_1(synthetic, saved, monkeypatch, capsys, arguments, words):
    path = Path(saved(synthetic("tasep")))
    monkeypatch.chdir(path.parent)
    Path("short.h5").write_bytes(path.read_bytes()[:3000])
    for name in ("text", "index.html"):
        Path(name).write_text("a user's own words")
    assert main(arguments.split()) == 1
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert words in err


def test_fit_runs_as_a_module_without_matplotlib_or_mpi(synthetic, saved):
    command = [sys.executable, "-X", "importtime", "-m", "tlmpi_analysis", "fit", "--json"]
    done = subprocess.run([*command, saved(synthetic("tasep"))], capture_output=True, text=True)
    assert len(strict_json(done.stdout)["modes"]) == 1
    assert "scipy" in done.stderr
    assert "matplotlib" not in done.stderr and "mpi4py" not in done.stderr
