"""The manual's notebook runs, and shows what it says."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[1] / "docs" / "notebook.ipynb"
CHECKS = """
assert len(analyses) == 4
assert all(np.diff([mode["l1"][-1]["scale"] for mode in heat]) > 0)
assert picture.shape == (len(times), L) and np.ptp(picture.sum(axis=1)) < 1e-9
assert abs(correlation[-1] / peak[-1] - 1) < 0.05 + 5 * pairs[-1].error[0] / run.L / peak[-1]
"""


def test_the_notebook_is_stored_bare_and_draws_its_three_figures(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3
