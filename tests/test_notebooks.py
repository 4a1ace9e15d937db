import json
import re

import nbformat
import pytest
from nbclient import NotebookClient

from tests.helpers import ROOT

SMALL = """
from bayes_ssf.inference.sampling import posterior, sample

n_steps, draws, replicates, map_steps = 150, 60, 1, 20
for function in (posterior, sample):
    function.__kwdefaults__ |= {"draws": draws, "tune": 50, "chains": 2}
"""


NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_has_its_outputs(path):
    notebook = nbformat.read(path, 4)
    outputs = json.dumps([cell.get("outputs", []) for cell in notebook.cells])
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code"), "run notebooks/run.py"
    assert '"error"' not in outputs and not re.search(
        r"/(home|tmp|Users|work)/\w+[/_]", re.sub(r'"image/png": "[^"]*"', "", outputs)
    )


@pytest.mark.long
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_at_a_small_size(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    parameters.source = SMALL
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
