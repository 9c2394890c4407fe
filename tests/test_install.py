"""Installing outside the checkout, with core dependencies only: `make test-install`."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import zarr

from tests import oracles

pytestmark = [pytest.mark.install, pytest.mark.timeout(900)]
ROOT = Path(__file__).parents[1]


def lower_bounds():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [re.sub(">=", "==", need) for need in needs]


def path_without_compilers(folder):
    """Only the shell, and what pip itself asks for."""
    folder.mkdir()
    for name in ("sh", "uname"):
        (folder / name).symlink_to(shutil.which(name))
    return str(folder)


@pytest.mark.parametrize("source", ["checkout", "wheel", "sdist", "git", "oldest", "no compiler"])
def test_it_installs_and_solves_a_zarr_store(source, tmp_path):
    def run(*command, **settings):
        return subprocess.check_output(command, cwd=tmp_path, text=True, env=os.environ | settings)

    wanted, settings = [f"git+{ROOT.as_uri()}" if source == "git" else ROOT], {}
    python = sys.executable if source == "oldest" else os.environ.get("AM24_PYTHON", sys.executable)
    run(python, "-m", "venv", "venv")
    if source == "wheel":
        run("venv/bin/python", "-m", "pip", "wheel", "-q", "--no-deps", ROOT)
        wanted = list(tmp_path.glob("*.whl"))
    elif source == "sdist":
        run(sys.executable, "-m", "build", "--sdist", "--outdir", tmp_path, ROOT)
        wanted = list(tmp_path.glob("*.tar.gz"))
    elif source == "oldest":
        wanted += lower_bounds()
    elif source == "no compiler":
        settings = {"PATH": path_without_compilers(tmp_path / "bin"), "CXX": ""}
    run("venv/bin/python", "-m", "pip", "install", "-q", "--no-compile", *wanted, **settings)
    assert list(tmp_path.glob("venv/lib/*/site-packages/am24_dask/py.typed"))
    run("venv/bin/python", "-m", "pip", "install", "-q", "pytest", "pytest-timeout")
    run("venv/bin/python", ROOT / "tests/native/run_with.py", tmp_path / "venv")
    A = oracles.correlated(40, 12)
    zarr.create_array(tmp_path / "a.zarr", data=A, chunks=(10, 5))
    cluster = "--workers", "2", "--dashboard-address", "127.0.0.1:0"
    found = json.loads(
        run("venv/bin/am24", "solve", "a.zarr", "--n-nonzero", "3", "--json", *cluster)
    )
    assert found["objective"][0] == pytest.approx(oracles.optimum(oracles.prepared(A), 1, 3))
