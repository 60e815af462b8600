import re

import nbformat
import pytest

from scripts.notebooks import FOLDER, execute

NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def figures(notebook):
    return sum("image/png" in output.get("data", ()) for output in outputs(notebook))


def test_all_six_are_found():
    assert len(NOTEBOOKS) == 6


@each_notebook
def test_reads_well_without_being_run(path):
    notebook = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), "run 'make notebooks'"
    assert path.stat().st_size < 400_000
    for output in outputs(notebook):
        text = output.get("text") or output.get("data", {}).get("text/plain", "")
        assert not re.search(r"(^|\s)/\w+/|\x1b|\r|Output\(\)", text), "a path or a progress bar"
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert [
        link for link in re.findall(r"\]\((.+?)\)", prose) if not (FOLDER / link).exists()
    ] == []


@each_notebook
def test_runs_and_draws_its_figures(path):
    fresh = execute(path)
    assert figures(fresh) == figures(nbformat.read(path, as_version=4)) > 0
    assert not re.search("NOT CONVERGED|ConvergenceWarning", str(outputs(fresh)))
