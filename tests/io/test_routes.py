"""Containers × routes: the same data gives the same answer, however it arrives."""

import json

import numpy as np
import pytest

import am24_dask as am
from tests.io.containers import COLUMNS, CONTAINERS, ROWS
from tests.oracles import assert_same
from tests.web import serving

pytestmark = pytest.mark.filterwarnings("ignore")
OPTIONS = {"n_nonzero": 3, "missing": "mean", "random_state": 0}


@pytest.fixture(scope="module", params=CONTAINERS)
def case(request, tmp_path_factory):
    container, path = CONTAINERS[request.param], tmp_path_factory.mktemp("case") / request.param
    container.write(path)
    return container, path, np.asarray(container.read(path), float)


def assert_read(source, values, **reading):
    data = am.open_matrix(source, **reading)
    np.testing.assert_allclose(data, values, rtol=1e-6)
    return data


def test_by_path_into_the_file_and_as_an_object(case):
    container, path, values = case
    data = assert_read(path, values, **container.reading)
    if path.suffix in (".h5ad", ".loom", ".bed", ".xlsx") or path.name.startswith(
        ("tenx", "parts")
    ):
        assert (list(data.feature_names), list(data.row_names)) == (COLUMNS, ROWS)
    if container.key:
        inner = assert_read(f"{path}/{container.key}", values)
        np.testing.assert_array_equal(inner.feature_names, data.feature_names)
    for make in container.objects:
        assert_read(make(path), values, **container.reading)


@pytest.mark.parametrize("ranges", [True, False])
def test_by_url(case, ranges):
    container, path, values = case
    with serving(path.parent, ranges) as site:
        if path.suffix == ".bed":
            with pytest.raises(ValueError, match="not read from a URL"):
                am.open_matrix(f"{site}/{path.name}")
        elif ranges or path.suffix != ".zip":
            assert_read(f"{site}/{path.name}", values, **container.reading)
            if container.key and ranges:
                assert_read(f"{site}/{path.name}/{container.key}", values)


def test_through_every_entry_point(case, am24, tmp_path, streamed):
    container, path, values = case
    expected, reading = am.solve(values, **OPTIONS), container.reading
    model = am.SparsePCA(**OPTIONS).fit(am.open_matrix(path, **reading))
    flags = [
        f"--{name.replace('_', '-')}" + (f"={v}" if v is not True else "")
        for name, v in (OPTIONS | reading).items()
    ]
    saved = tmp_path / "r"
    assert am24("solve", path, *flags, "--output", saved)[0] == 0
    for result in (
        am.solve(path, **OPTIONS, **reading),
        am.path(path, **OPTIONS | {"n_nonzero": [3]}, **reading)[3],
        am.solve(am.convert(path, tmp_path / "c.zarr", **reading), **OPTIONS),
        model.result_,
        am.load(saved),
    ):
        assert_same(result, expected, 1e-5)
    assert am24("transform", saved, path, "--output", tmp_path / "s.npy")[0] == 0
    for scores in (np.load(tmp_path / "s.npy"), model.transform(path), result.transform(values)):
        np.testing.assert_allclose(scores, expected.transform(values), atol=1e-4)
    assert json.loads(am24("show", saved, "--json")[1])["converged"] == [True]


def test_submitted_to_a_cluster(case, client):
    container, path, values = case
    job = am.submit(path, client=client, **OPTIONS, **container.reading)
    filled = np.where(np.isnan(values), np.nanmean(values, axis=0), values)
    result = job.result(60)
    scores = (filled - filled.mean(axis=0)) @ result.components.T
    assert np.linalg.norm(scores) == pytest.approx(result.objective[0], rel=1e-5)
    job.forget()
