import json
import subprocess
import sys
from contextlib import nullcontext
from inspect import signature

import numpy as np
import pandas as pd
import pytest

import am24_dask as am
from am24_dask.cli import flags
from tests.oracles import correlated

A = correlated(30, 6) * [9, 1, 1, 1, 1, 1]
FRAME = pd.DataFrame(A, [f"@r{i}" for i in range(30)], ["=1+1", *"bcdef"])


@pytest.fixture
def table(tmp_path):
    FRAME.to_csv(tmp_path / "in.csv")
    return tmp_path / "in.csv"


def test_solve_show_and_transform(am24, table, tmp_path):
    saved = tmp_path / "out.am24"
    words = "--n-nonzero", "3,2", "--n-components", 2, "--random-state", 0, "--progress"
    code, out, error = am24("solve", table, *words, "--output", saved, "--json")
    found, expected = json.loads(out), am.solve(A, n_nonzero=[3, 2], n_components=2, random_state=0)
    assert (code, "am24: 00:00" in error) == (0, True)
    assert found["objective"] == pytest.approx(expected.objective)
    assert found["components"][0][0] == {
        "index": 0,
        "name": "=1+1",
        "loading": pytest.approx(expected.components[0, 0]),
    }
    assert json.loads(am24("show", saved, "--json")[1]) == found
    assert "=1+1" in am24("show", saved, "--output", tmp_path / "loadings.csv")[1]
    assert pd.read_csv(tmp_path / "loadings.csv")["name"][0] == "'=1+1"
    for name in ("s.csv", "s.npy", "s.zarr"):
        assert am24("transform", saved, table, "--output", tmp_path / name)[0] == 0
        with pytest.warns(UserWarning, match="text column") if name == "s.csv" else nullcontext():
            np.testing.assert_allclose(am.open_matrix(tmp_path / name), expected.transform(A))
    assert am24("transform", saved, table)[1].splitlines()[1].startswith("'@r0,")


def test_convert_and_info(am24, table, tmp_path):
    assert am24("convert", table, tmp_path / "a.zarr", "--exclude", "b", "c")[0] == 0
    assert json.loads(am24("info", tmp_path / "a.zarr", "--json")[1])["shape"] == [30, 4]
    assert "kept in memory" in am24("info", table)[1]


def test_outputs_are_refused_before_the_solve(am24, table, tmp_path, monkeypatch):
    monkeypatch.setattr("am24_dask.solver.solve_source", None)
    (tmp_path / "old").write_text("mine")
    (tmp_path / "link").symlink_to(table)
    refusals = {"old": "--force", "absent/out": "cannot write", "in.csv": "input", "link": "input"}
    for name, message in refusals.items():
        code, _, error = am24(
            "solve", table, "--output", tmp_path / name, *["--force"] * (name != "old")
        )
        assert (code, message in error) == (2, True)
    assert (tmp_path / "old").read_text() == "mine"


@pytest.mark.parametrize(
    "words",
    [
        ["--n-components", 99],
        ["--n-nonzero", "many"],
        ["--formulation", 5, "--gamma", 1e9],
        ["--queue", "short"],
        ["--workers", 0],
        ["--cluster", "slurm"],
        ["--service"],
        ["--format", "npy"],
        ["--encoding", "martian"],
    ],
)
def test_bad_input_exits_2_with_one_message(words, am24, table):
    code, out, error = am24("solve", table, *words)
    assert (code, out, len(error.splitlines())) == (2, "", 1)


def test_help_imports_nothing_heavy():
    script = "import sys, am24_dask.cli as c; c.build_parser().format_help(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "argparse" in modules
    assert not {"numpy", "dask"} & set(modules)


def test_each_argument_has_its_flag():
    assert set(signature(am.solve).parameters) - {"A", "client", "progress", "reading"} == set(
        flags.SOLVING
    )
    assert set(signature(am.open_matrix).parameters) - {"source"} == set(flags.READING)


def test_on_a_cluster_that_it_starts(tmp_path):
    np.save(tmp_path / "good.npy", A)
    np.save(tmp_path / "bad.npy", np.where(A[3, 4] == A, np.nan, A))
    command = [sys.executable, "-m", "am24_dask", "solve", "--workers", "2", "--json"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    good, bad = (
        subprocess.run([*command, tmp_path / n], capture_output=True, text=True)
        for n in ("good.npy", "bad.npy")
    )
    assert json.loads(good.stdout)["objective"] == pytest.approx(am.solve(A).objective)
    assert good.stderr.startswith("am24: dashboard at http://127.0.0.1:")
    assert all(line.startswith("am24: ") for line in (good.stderr + bad.stderr).splitlines())
    assert (bad.returncode, bad.stderr.count("am24: error")) == (2, 1), bad.stderr
    assert "column 4 holds NaN" in bad.stderr
