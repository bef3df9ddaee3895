"""Walls, parameters that depend on the site, and files of rates, as people write them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import tlmpi
from helpers import plan_for
from strategies import uneven_rules
from tlmpi import Rules, TlmpiError, load_config
from tlmpi.cli import main
from tlmpi.config import parse_config
from tlmpi.rates_file import read_rates
from tlmpi_analysis import load

RATES = [6.735, 12.0, 0.5, 3.0]
CONFIG = """
[model]
parameters = {k = {file = "rates.dat"}}
[model.rules]
"|0 -> |1" = 1
"10 -> 01" = "k"
"1| -> 0|" = "k"
[run]
L = 4
P = 16
M = 1
lags = [2]
seed = 1
"""


def read(tmp_path, text):
    (path := tmp_path / "rates.dat").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_rates(path)


@pytest.mark.parametrize(
    "text",
    [
        "6.735\n12\n0.5\n3\n",
        "6.735\r\n12.0\r\n.5\r\n3.",
        "6.735\r12\r0.5\r3\r\r",
        "   6.735E+000  \n 1.2D+01\n\n 5e-1\n +3\n",
        "ATG    6.735\nACT    12\nTTG\t0.5\nNAN 3\n".replace("\t", " "),
        "codon\trate\nATG\t6.735\nACT\t12\nTTG\t\t0.5\nGCT\t3\n",
        "# a gene\n% 1/s\ncodon, rate (1/s)\nATG, 6.735  # start\nACT, 12\nTTG, 0.5\nGCT, 3",
        '"codon","rate"\n"ATG",6.735\n"ACT",12\n"TTG",0.5\n"GCT",3\n,\n',
        "rate;name\n6.735;a\n12;b\n0.5;c\n3;d\n",
        "Rates of gene 12\n6.735,\n12,\n0.5,\n3,\n",
        "site rate\n1 6.735\n2 12\n3 0.5\n4 3\n",
        "0,ATG,6.735\n1,ACT,12\n2,TTG,0.5\n3,GCT,3\n",
        "6.735, 12, 0.5, 3",
        "#YAL008W 198\nATG 6.735\n#GAA 2.5\nACT 12 #DATA\nTTG 0.5\nGCT 3",
        "rate\tsite\n6.735\t0\n12\t1\n0.5\t2\n3\t3\n",
        'My gene,\nname,rate\n"a, b;\tc",6.735\nd e,12\nf,0.5\ng,3\n',
        "ATG    6.735\nACT 12\nTTG\t0.5\nGCT\t3\n",
        "6.735 12 0.5 3\n",
        pd.Series(RATES).to_csv(),
        pd.DataFrame({"codon": list("abcd"), "k1": RATES}).to_csv(),
        "\ufeffrate\n6.735\n12\n0.5\n3\n".encode(),
        "rate\r\n6.735\r\n12\r\n0.5\r\n3\r\n".encode("utf-16"),
        "d\xe9bit\n6.735\n12\n0.5\n3\n".encode("latin-1"),
    ],
)
def test_a_file_of_rates_reads_as_people_save_it(text, tmp_path):
    assert read(tmp_path, text) == RATES


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no numbers"),
        ("codon rate\n", "no numbers"),
        ("1.5\n2,5\n3.5\n", "line 2"),
        ("6,735\n12,034\n0,5\n", "comma inside a number"),
        ("1,5\n2,25\n2,75\n", "comma inside a number"),
        ("ATG 6,735\nACT 12,034\n", "comma inside a number"),
        ("ATG;6,735\nACT;12,034\n", "comma inside a number"),
        ("1.5\nnan\n2.5\n", "line 2 has 'nan'"),
        ("NaN\n1.5\n2.5\n", "line 1 has 'NaN'"),
        ("1.o5\n1.5\n2.5\n", "line 1 has '1.o5'"),
        ("1.5\n#N/A\n2.5\n", "line 2 has '#N/A'"),
        ("1.5\n1e999\n", "finite"),
        ("ATG 1.5\nACT\nTTG 2.5\n", "line 2 has 1 field"),
        ("ATG,1.5\nACT,\nTTG,2.5\n", "line 2"),
        ("codon,rate\nATG,\nACT,1.5\nTTG,2.5\n", "line 2 has 1"),
        ("ATG,about 1.5\nACT,1.5\nTTG,2.5\n", "line 1 has 'about"),
        ("ATG 1.5\nACT 1.5\nTotal 3\n", "line 3 seems to sum"),
        ("1 1/2\n2 1/3\n3 1/4\n", "line 1 has '1/2'"),
        ("1,NA\n2,NA\n3,0.5\n", "line 1 has 'NA'"),
        ("1.5 0.1\n2.5 0.2\n", "2 columns"),
        ("1 1.5\n3 2.5\n2 0.5\n", "2 columns"),
        (b"PK\x03\x04\x00\x00", "no text file"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(text, said, tmp_path):
    with pytest.raises(TlmpiError, match=said):
        read(tmp_path, text)


def test_a_files_values_are_found_beside_the_config_and_kept_in_the_result(
    tmp_path, output, capsys
):
    (folder := tmp_path / "gene").mkdir()
    (config := folder / "run.toml").write_text(CONFIG)
    (file := folder / "rates.dat").write_text("1\n2\n3\n4\n")
    assert main([str(config), "-o", str(output)]) == 0
    assert load_config(load_config(config), {"P": 32}).model.parameters == {"k": [1, 2, 3, 4]}
    file.write_text("1\n2\n5\n4\n")
    with pytest.raises(TlmpiError, match=r"k at site 2 \(3.0, not 5.0\)"):
        tlmpi.simulate(config, output, P=32)
    with pytest.raises(TlmpiError, match="k has 4 values, but there are L = 5 sites"):
        tlmpi.simulate(config, tmp_path / "other.h5", L=5)
    file.unlink()
    assert load(output).model.parameters == {"k": [1, 2, 3, 4]}
    assert main(["plan", str(config)]) == 1 and "no file rates.dat" in capsys.readouterr().err


@given(uneven_rules(6))
def test_uneven_rules_go_to_a_config_and_back(model):
    assert parse_config(model.to_toml()).model == model == Rules(**model.table())


@pytest.mark.parametrize(
    "values", [RATES, tuple(RATES), np.array(RATES), pd.Series(RATES), pd.DataFrame(RATES)]
)
def test_a_list_may_be_of_any_kind(values):
    assert Rules({"10 -> 01": "k"}, parameters={"k": values}).parameters == {"k": RATES}


@pytest.mark.parametrize(
    ("rule", "k", "sizes", "said"),
    [
        ("|0 -> 1", 1, {}, "same end of every lane"),
        ("|0 -> 1|", 1, {}, "same end of every lane"),
        ("0|0 -> 0|1", 1, {}, "same end of every lane"),
        ("|0/0 -> |1/0", 1, {}, "same end of every lane"),
        ("|0| -> |1|", 1, {}, "both ends"),
        ("| -> |", 1, {}, "no site"),
        ("|00000 -> |10000", 1, {}, "does not fit on L = 4"),
        ("|0 -> |1", 1, {"bond": 5}, "give 0 to 4"),
        ("|0 -> |1", 1, {"start": "stationary"}, "the chain is open"),
        ("|0 -> |1", 1, {"start": "random"}, "no densities"),
        ("10 -> 01", [1, 1, 1, 1], {"start": "10", "bond": 4}, "give 0 to 3"),
        ("10 -> 01", [1, 1, -2, 1], {"start": "10"}, "at site 2, .* negative"),
        ("10 -> 01", [0, 0, 0, 0], {"start": "10"}, "every rate is 0"),
        ("10 -> 01", [1, float("nan"), 1, 1], {}, "not finite"),
        ("10 -> 01", [[1, 1], [1, 1]], {}, "neither a number"),
        ("10 -> 01", [], {}, "has 0 values"),
        ("10 -> 01", {"value": 1, "at": {4: 2}}, {"start": "10"}, "L - 1 = 3"),
        ("10 -> 01", {"value": 1, "at": {-1: 2}}, {}, "no site"),
        ("10 -> 01", {"value": 1, "at": {1: 2, "01": 3}}, {}, "site 1 twice"),
        ("10 -> 01", {"at": {1: 2}}, {}, "cannot be read"),
        ("10 -> 01", {"file": "none.dat"}, {}, "none.dat cannot be read"),
        ("|0 -> |1", 1, {"L": 10**10}, "lower L"),
        ("10 -> 01", 1, {"start": "10", "lags": [2e9]}, "shorter lag"),
    ],
)
def test_mistakes_are_named(rule, k, sizes, said):
    with pytest.raises(TlmpiError, match=said):
        plan_for(Rules({rule: "k"}, parameters={"k": k}), **{"L": 4} | sizes)


@pytest.mark.parametrize(
    ("preset", "said"), [("open-tasep", "is open"), ("slow-bond", "on the site")]
)
def test_nothing_pretends_to_a_theory(preset, said, capsys):
    assert main(["theory", preset]) == 0 and said in " ".join(capsys.readouterr().out.split())
    with pytest.raises(TlmpiError, match=said):
        tlmpi.theory(load_config(preset).model)
