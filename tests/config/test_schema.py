"""Configs as people write them."""

import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import share_of_further_stages, with_theory
from strategies import models
from tlmpi import TlmpiError, load_config
from tlmpi.config.files import default_config, preset_names
from tlmpi.config.schema import parse_config, stored_config
from tlmpi.plan import make_plan
from tlmpi.plan.cautions import cautions
from tlmpi.units import parse_duration

CLEAN = """\
[model]  # after Schütz
a = 0.5
b = 0.25
rho = 0.25
rho0 = 0.3
m = 2

[run]
L = 1000000
P = 64
M = 10
tau = 2.5
lags = [0, 10, 20]
seed = 9007199254740993
resolution = "auto"
"""


def meaning(config):
    return config.model, config.run


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("latin-1"),
    ],
    ids=["bom", "crlf", "cr", "utf-16", "utf-16-be", "utf-16 bare", "utf-32", "latin-1"],
)
def test_any_encoding_reads_as_the_clean_file(tmp_path, data):
    (tmp_path / "run.toml").write_bytes(data)
    config = load_config(tmp_path / "run.toml")
    assert meaning(config) == meaning(parse_config(CLEAN)) and config.text == CLEAN


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1000000", "1e6"),
        ("1000000", '" 1_000_000"'),
        ("a = 0.5", 'A = "0.5"'),
        ("9007199254740993", '"9007199254740993"'),
        ("[0, 10, 20]", '[20, "10", 0, 10.0, -0.0]'),
        ("[0, 10, 20]", "[0,10,20]"),
        ("[run]\nL", "[RUN]\nl"),
        ("tau", "Tau"),
        ('"auto"', "\u201cAuto\u201d"),
    ],
)
def test_other_spellings_read_as_the_clean_file(tmp_path, old, new):
    (tmp_path / "run.toml").write_text(CLEAN.replace(old, new))
    assert meaning(load_config(tmp_path / "run.toml")) == meaning(parse_config(CLEAN))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lags", "lgas", "unknown key 'lgas' in .run.; did you mean 'lags'"),
        ("[run]", "[runs]", r"did you mean \[run\]"),
        ("m = 2", "L = 50", r"L = 50 is in \[model\] but belongs in \[run\]"),
        ("m = 2", "M = 2", r"M = 2 is in \[model\] but belongs in \[run\].*capacity"),
        ("M = 10", "m = 10", r"m = 10 is in \[run\] but belongs in \[model\].*origins"),
        ("[model]", "P = 4\n[model]", r"P = 4 stands in no table; move it under \[run\]"),
        ("P = 64", "P = 64\np = 65", "gives P twice"),
        ("0.25\nrho0", "0,25\nrho0", "line 4: `rho = 0,25`.*decimal point"),
        ("0.25\nrho0", '"0,25"\nrho0', "rho = '0,25'.*decimal point"),
        ("[0, 10, 20]", "[0,5, 1,5]", "decimal point"),
        ("[0, 10, 20]", "[1,5, 2,5]", "decimal point"),
        ("[0, 10, 20]", "[1,000, 2,000]", "thousands"),
        ("tau = 2.5", "tau = nan", "tau = nan` is not a finite number"),
        ("a = 0.5", "a = NaN", "a = NaN.*finite"),
        ("a = 0.5", "a = -0.5", "a = -0.5 gives a negative hop rate"),
        ("a = 0.5", "a = true", "not a number"),
        ("rho0 = 0.3", "rho0 = 2", "lane 1 has density 2.*below m = 2"),
        ("rho0 = 0.3", "rho0 = 1e-9", "leaves lane 1 empty on a ring of L = 1000000.*raise L"),
        ("b = 0.25", "b2 = 0.25", "mixes two spellings, with a and b2"),
        ("b = 0.25\n", "", "lacks b"),
        ("1000000", "3", "L = 3 is not allowed; give a whole number from 4"),
        ("1000000", "100.5", "L = 100.5 is not allowed"),
        ("P = 64", 'P = "all"', 'P = .all. is not a number.*or "fill"'),
        ("P = 64", "P = 1e15", "could overflow.*lower P"),
        ("[0, 10, 20]", "[]", "one or more times"),
        ("[0, 10, 20]", "[-1]", "from 0 up"),
        ("[0, 10, 20]", "[1e300]", "never end"),
        ("tau = 2.5", "tau = 0", "above 0"),
        ("tau = 2.5", "tau = 2.5\nbatch = 513", "batch = 513.*1 to 512"),
        ("tau = 2.5", "tau 2.5", "cannot read `tau 2.5`"),
        ("m = 2", "m = 1000", "cells a site"),
    ],
)
def test_a_mistake_gets_a_message_that_names_it(old, new, message):
    with pytest.raises(TlmpiError, match=message):
        make_plan(parse_config(CLEAN.replace(old, new)))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("right = [1, 1]\nright_coupling = [[0, 0.5], [0.2, 0]]", r"g\[0\]\[1\] = 0.5.*stationary"),
        ("right = [1, 0.2]\nright_coupling = [[0, -0.5], [-0.5, 0]]", r"raise right\[1\] to 0.5"),
        ("right = [1]", "does not fit the 2 lane"),
        ("right = [0,5, 1]", "decimal point"),
        ("right = [0, 0]", "nothing would move"),
        ("a2 = 1", "three densities"),
    ],
)
def test_an_impossible_lane_model_gets_a_message(lines, message):
    with pytest.raises(TlmpiError, match=message):
        parse_config(f"[model]\ndensities = [0.5, 0.5]\n{lines}")


def test_the_three_spellings_give_one_model():
    rates = "a0=0.5\na1=0.5\na2=1\nb2=-0.25\nd2=0.125\ndensities=[0.5, 1, 0.5]"
    lanes = """densities = [0.5, 1, 0.5]
        right = [0.5, 0.5, 1]
        left = [1, 0.5, 0.5]
        right_coupling = [[0, 0, 0], [0,0,-0.25], [0, -0.25, 0.125]]
        left_coupling = [[0.125, -0.25, 0], [-0.25, 0, 0], [0,0,0]]"""
    spellings = ("a=0.5\nb=-0.25\nd=0.125\nrho=0.5\nrho0=1", rates, lanes)
    assert len({parse_config(f"[model]\nm=2\n{text}").model for text in spellings}) == 1


@given(models())
def test_any_model_survives_being_written_out(model):
    keys = ("densities", "right", "left", "right_coupling", "left_coupling", "m")
    text = "\n".join(f"{key} = {getattr(model, key)}" for key in keys)
    text = text.replace("(", "[").replace(")", "]")
    assert parse_config(f"[model]\n{text}").model == model


@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text("[]=,.-e019\"'#\n mMx", max_size=4))
def test_no_slip_of_the_fingers_gives_a_traceback(place, cut, typed):
    try:
        plan = make_plan(parse_config(CLEAN[:place] + typed + CLEAN[place + cut :]))
    except TlmpiError as error:
        assert len(str(error)) > 30
    else:
        assert plan.stages[0].P >= 1


def test_overrides_tell_m_from_M_and_are_stored():
    config = parse_config(CLEAN, overrides=["m=3", "M=7", "run.p=fill", "lags=[3, 1]", "RHO=.5"])
    assert (config.model.m, config.run.M, config.run.P, config.run.lags) == (3, 7, None, (1, 3))
    assert meaning(stored_config(config.text)) == meaning(config)
    for wrong, message in [
        ("P", "KEY=VALUE"),
        ("rho=0,3", "decimal point"),
        ("model.L=5", "run.L"),
    ]:
        with pytest.raises(TlmpiError, match=message):
            parse_config(CLEAN, overrides=[wrong])


def test_a_rounded_density_is_announced():
    said = cautions(make_plan(parse_config(CLEAN, overrides=["L=1004"])))
    assert len(said) == 1 and "0.3 is no multiple of 1/L" in said[0] and "301/1004" in said[0]


@pytest.mark.parametrize("name", preset_names())
def test_every_preset_runs_full_batches_without_a_warning(name):
    plan = make_plan(with_theory(load_config(name)))
    assert plan.stages[0].batch == 512 and share_of_further_stages(plan) < 0.1
    assert not [said for said in cautions(plan) if not said.startswith("note")]


def test_the_default_config_is_the_local_file_or_the_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").mkdir()
    assert load_config(default_config()).run == load_config("demo").run
    (tmp_path / "tlmpi.toml").write_text(CLEAN)
    assert load_config(default_config()).run.P == 64
    with pytest.raises(TlmpiError, match=r"no such file or preset.*example1"):
        load_config("exmple1")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("30s", 30),
        ("10m", 600),
        ("1.5h", 5400),
        ("1h30min", 5400),
        ("90", 5400),
        ("90:30", 5430),
        ("23:00:05", 82805),
        ("2-12", 216000),
        ("1-00:10", 87000),
        ("1-00:10:02", 87002),
    ],
)
def test_durations_read_as_in_slurm(text, seconds):
    assert parse_duration(text) == seconds
