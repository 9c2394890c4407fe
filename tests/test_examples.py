import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

EXAMPLES = Path(__file__).parents[1] / "examples"
# What each must show, and whether it needs the public data.
NOTEBOOKS = {
    "larger_than_memory": ("20 of 60,000 columns", False),
    "ancestry": ("LWK", True),
    "leukaemia": ("of the resamples", True),
    "faces": ("512 plain starts", True),
    "topics": ("kerry", True),
    "marker_genes": ("HLA-DRA", True),
    "sea_surface": ("Niño 3", False),
}
FIELDS = "ancestry", "marker_genes", "sea_surface"
QUICK = "sea_surface", "topics"  # the others take minutes in all


def run(name, folder):
    notebook = nbformat.read(EXAMPLES / f"{name}.ipynb", 4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    if name in FIELDS:  # prepared data needs no notice
        assert not [output["text"] for output in outputs if "Warning" in output.get("text", "")]
    return " ".join(output.get("data", {}).get("text/plain", "") for output in outputs)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.stem, marks=[] if path.stem in QUICK else [pytest.mark.notebooks])
        for path in sorted(EXAMPLES.glob("*.ipynb"))
    ],
)
def test_notebook(name, tmp_path, request, monkeypatch):
    expected, needs_data = NOTEBOOKS[name]
    if needs_data:
        monkeypatch.setenv("AM24_DATA", str(request.getfixturevalue("data").resolve()))
    if name == "ancestry" and not shutil.which("plink1.9"):
        pytest.skip("plink1.9 is not installed")
    assert expected in run(name, tmp_path)


def test_an_example_without_its_data_says_where_to_get_it(tmp_path, monkeypatch):
    monkeypatch.delenv("AM24_DATA", raising=False)
    with pytest.raises(CellExecutionError, match=r"FileNotFoundError.*archive\.ics\.uci\.edu"):
        run("topics", tmp_path)


def test_the_demo():
    shown = subprocess.check_output([sys.executable, EXAMPLES / "demo.py"], text=True)
    assert "flavanoids" in shown
    assert f"{3.43978 / 13:.2%} of the variance" in shown
