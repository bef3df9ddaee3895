from dataclasses import astuple

from tlmpi_analysis import analyse
from tlmpi_analysis.fits.status import Outcome


def test_a_status_keeps_its_outcome_whatever_the_reason_says():
    for outcome in Outcome:
        assert Outcome.of(outcome.value) is Outcome.of(outcome.because("ok: unresolved")) is outcome


def test_results_hold_plain_strings_as_h5py_and_yaml_need(synthetic):
    analysis = analyse(synthetic(groups=8))
    mode, rows = analysis.modes[1], [row for table in analysis.tables().values() for row in table]
    values = [*astuple(analysis.verdicts[1]), mode.z_is, mode.l1[0].status, mode.fourier.status]
    values += [value for row in rows for value in row.values()]
    assert {type(value) for value in values if isinstance(value, str)} == {str}
