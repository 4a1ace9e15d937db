"""Run the notebooks in place, so that they can be read with their outputs: python notebooks/run.py [FILE...]"""

import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def tidy(outputs):
    """Progress bars go, and so does the place in the source from which a warning came."""
    for output in outputs:
        if output.output_type == "stream":
            output.text = re.sub(r"(?m)^\S+\.py:\d+: (\w*Warning: .*\n)(  .*\n)?", r"\1", output.text)
            yield output
        elif "Menlo" not in output.get("data", {}).get("text/html", ""):  # the font of a progress bar
            yield output


for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=1800, record_timing=False, resources={"metadata": {"path": folder}}).execute()
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = list(tidy(cell.outputs))
    notebook.metadata.pop("widgets", None)
    nbformat.write(notebook, path)
