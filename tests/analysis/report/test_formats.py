import csv
import math

import pytest

from tlmpi_analysis import Estimate
from tlmpi_analysis.report.formats import Table, readable


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23412, 0.0121, "1.234(12)"),
        (1.23412, 0.0996, "1.23(10)"),
        (154.14, 1.26, "154.1(1.3)"),
        (12345.0, 234.0, "12340(230)"),
        (-1e-9, 0.02, "0.000(20)"),
        (1.5, math.nan, "1.5(nan)"),
        (math.nan, math.nan, ""),
    ],
)
def test_measurement_shows_two_digits_of_its_error(value, error, text):
    assert readable(Estimate(value, error)) == text


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "\r=1"])
def test_csv_keeps_formulas_as_text_and_numbers_in_full(text):
    table = Table("t", "", "", [{"name": text, "x": Estimate(-1 / 3, math.nan)}])
    (row,) = csv.DictReader(table.csv().splitlines())
    assert row["name"].startswith("'")
    assert (float(row["x"]), row["x error"]) == (-1 / 3, "")
