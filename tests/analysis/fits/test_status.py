import copy
import json
import pickle

import pytest

from tlmpi_analysis import analyse
from tlmpi_analysis.fits.results import State
from tlmpi_analysis.fits.status import Outcome, Status

FAILED = Status(Outcome.FAILED, "no convergence")


@pytest.mark.parametrize(
    ("word", "text"), [(State.NOT_CONVERGED, "not converged"), (FAILED, "failed: no convergence")]
)
def test_word_or_status_passes_for_its_string(word, text):
    assert word == text and {text: True}[word]
    for show in (str, repr, "{:>30}".format, json.dumps):
        assert show(word) == show(text)


def test_copy_of_a_status_keeps_its_text_and_outcome():
    for twin in (copy.deepcopy(FAILED), pickle.loads(pickle.dumps(FAILED))):
        assert twin == FAILED and twin.outcome is Outcome.FAILED


def test_json_and_tables_hold_plain_strings(synthetic):
    analysis = analyse(synthetic("tasep", groups=8))
    (mode,), tables = analysis.as_dict()["modes"], analysis.tables()
    texts = mode["verdict"]["state"], mode["l1"][0]["status"]
    texts += tables["verdicts"][0]["state"], tables["l1"][0]["status"]
    assert {type(text) for text in texts} == {str}
