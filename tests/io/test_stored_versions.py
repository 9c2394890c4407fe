"""What a release wrote must open in every later one. Never make the fixtures again."""

import json
import pickle
import shutil
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import am24_dask as am
from am24_dask.first_read.cache_format import TileFile, read_statistics
from am24_dask.kernels.packed_kernels import host_array
from tests.oracles import assert_same, prepared

FIXTURES = Path(__file__).parents[1] / "fixtures"
A = (np.arange(48.0).reshape(8, 6) ** 2) % 11
FRAME = pd.DataFrame(A, list("stuvwxyz"), ["a", "é", "=1+1", "d", "e", "f"])
OPTIONS = {"formulation": 5, "n_nonzero": 2, "n_components": 2, "random_state": 0, "n_starts": 4}


def test_a_version_1_result():
    result = am.load(FIXTURES / "result-v1.am24")
    scores = (A - A.mean(axis=0)) @ result.components.T
    np.testing.assert_allclose(result.transform(FRAME), scores)
    np.testing.assert_allclose(result.explained_variance, np.diag(np.linalg.qr(scores)[1]) ** 2 / 7)
    assert (list(result.feature_names), list(result.row_names)) == (list(FRAME), list(FRAME.index))
    assert (result.options["random_state"], result.version, len(result.starts)) == (0, "0.1.0", 8)


@pytest.mark.parametrize("name", ["dense-v1.zarr", "sparse-v1.zarr"])
def test_a_version_1_store(name):
    data = am.open_matrix(FIXTURES / name)
    np.testing.assert_array_equal(data, A)
    assert (list(data.feature_names), list(data.row_names)) == (list(FRAME), list(FRAME.index))


def test_a_version_1_checkpoint_from_within_the_second_component(tmp_path):
    file = shutil.copy(FIXTURES / "checkpoint-v1", tmp_path)
    resumed, fresh = (am.solve(A, method="plain", checkpoint=c, **OPTIONS) for c in (file, None))
    assert_same(resumed, fresh)
    assert resumed.passes < fresh.passes / 2


def test_a_result_comes_back_whole(tmp_path):
    result = am.solve(FRAME.mask(A == 3), missing="mean", **OPTIONS)
    result.save(tmp_path / "r")
    for name, value in vars(am.load(tmp_path / "r")).items():
        original = getattr(result, name)
        if name in ("_side", "_provenance"):
            value, original = astuple(value), astuple(original)
        np.testing.assert_array_equal(
            *(getattr(v, "toarray", lambda v=v: v)() for v in (value, original))
        )


def test_a_newer_or_damaged_result_is_refused(tmp_path):
    content = (FIXTURES / "result-v1.am24").read_bytes()
    for broken in (content[:-40], content[:400] + b"\xff" * 9 + content[409:], b""):
        (tmp_path / "r").write_bytes(broken)
        with pytest.raises(ValueError, match="damaged"):
            am.load(tmp_path / "r")
    header = json.dumps({"format": "am24-result", "version": 99}).encode()
    np.savez(tmp_path / "r.npz", header=np.frombuffer(header, np.uint8))
    with pytest.raises(ValueError, match="newer am24-dask"):
        am.load(tmp_path / "r.npz")


MATRIX = np.load(FIXTURES / "matrix.npy")
SEARCH = {"n_nonzero": 4, "n_components": 3, "n_starts": 12, "batch_size": 4, "scale": True}
PLAIN_ENDS, AUTO_ENDS = [7.58122141, 7.57718412, 7.42269244], [8.95587662, 8.60299356, 8.01071567]


@pytest.mark.filterwarnings("ignore:.*agree")
@pytest.mark.parametrize("name", ["plain", "plain-later", "auto", "auto-later"])
def test_a_version_1_checkpoint_from_mid_search(name, tmp_path):
    """The objectives are those at which the release ended when it was not interrupted."""
    file, method = shutil.copy(FIXTURES / f"checkpoint-v1-{name}", tmp_path), name.split("-")[0]
    result = am.solve(MATRIX, method=method, checkpoint=file, **SEARCH)
    if method == "plain":
        np.testing.assert_allclose(result.objective, PLAIN_ENDS)
    else:
        np.testing.assert_allclose(result.objective[:2], AUTO_ENDS[:2])
        assert result.objective[2] >= AUTO_ENDS[2] * (1 - 1e-8)
    scores = prepared(MATRIX, scale=True) @ result.components.T
    np.testing.assert_allclose(result.objective, np.abs(np.diag(np.linalg.qr(scores)[1])))
    assert (result.options["random_state"], len(result.starts)) == (0, 36)


def test_a_version_1_result_with_labels_gaps_and_three_components():
    result, gappy = am.load(FIXTURES / "result-v1-labelled.am24"), MATRIX.astype(float)
    gappy[3, 10] = np.nan
    filled = np.where(np.isnan(gappy), np.nanmean(gappy, axis=0), gappy)
    frame = pd.DataFrame(gappy, result.row_names, result.feature_names)
    scores = prepared(filled, scale=True) @ result.components.T
    np.testing.assert_allclose(result.transform(frame.iloc[:, ::-1]), scores)
    assert list(result.to_frame().groupby("component").size()) == [4, 3, 2]
    assert (result.feature_names[399], result.row_names[23]) == ("é399", "row 23")
    assert (len(result.gamma), len(result.starts), len(result.history) > 0) == (3, 24, True)
    assert "é10" in repr(result)


def test_a_version_1_result_on_a_grid():
    result = am.load(FIXTURES / "result-v1-grid.am24")
    maps = result.to_xarray()
    np.testing.assert_array_equal(maps.values.reshape(2, 400), result.components.toarray())
    assert list(maps.lon[:3]) == [0, 5, 10]


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
@pytest.mark.parametrize("name", ["table", "grid"])
def test_a_pickled_estimator_of_the_first_release(name):
    model = pickle.loads((FIXTURES / f"estimator-v1-{name}.pickle").read_bytes())
    frame = pd.DataFrame(MATRIX, columns=model.feature_names_in_)
    scores = (MATRIX - model.mean_) / model.scale_ @ model.components_.T
    np.testing.assert_allclose(model.transform(frame), scores)
    assert list(model.result_.components.indices[:4]) == [200, 201, 202, 203]
    assert (
        model.get_params()
        == am.SparsePCA(2, n_nonzero=4, scale=True, random_state=0, n_starts=8).get_params()
    )
    assert "4 columns" in repr(model.result_)
    assert name == "table" or model.result_.to_xarray().shape == (2, 20, 20)


def test_a_version_2_result_with_times_weights_and_covariates():
    result = am.load(FIXTURES / "result-v2.am24")
    assert (result.row_labels[1], result.feature_labels[2]) == (pd.Timestamp("2001-01-02"), 1002)
    batch, weight = np.arange(24) % 2, 1 + np.arange(24) % 3
    left = MATRIX.astype(float)
    for k in (0, 1):
        left[batch == k] -= np.average(left[batch == k], axis=0, weights=weight[batch == k])
    frame = pd.DataFrame(MATRIX, result.row_labels, result.feature_labels)
    np.testing.assert_allclose(result.transform(frame), left @ result.components.T, atol=1e-9)


@pytest.mark.parametrize(("version", "values"), [(2, A), (3, A.T), (4, A)])
def test_a_store_with_labels(version, values):
    data = am.open_matrix(FIXTURES / f"dense-v{version}.zarr")
    np.testing.assert_array_equal(data, values)
    result = am.solve(data, n_nonzero=2)
    assert (result.row_labels[1], result.feature_labels[2]) == (pd.Timestamp("2001-01-02"), 1002)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("version", "method"), [(2, "plain"), (2, "auto"), (3, "auto"), (4, "auto")]
)
def test_a_later_checkpoint_from_mid_search(version, method, tmp_path):
    file = shutil.copy(FIXTURES / f"checkpoint-v{version}-{method}", tmp_path)
    resumed = am.solve(np.tile(MATRIX, 3), method=method, checkpoint=file, **SEARCH)
    fresh = am.solve(np.tile(MATRIX, 3), method=method, random_state=0, **SEARCH)
    np.testing.assert_allclose(resumed.objective, fresh.objective)


@pytest.mark.filterwarnings("ignore")
def test_a_version_2_checkpoint_knows_genotypes_that_are_now_read_packed(tmp_path):
    calls = np.digitize(MATRIX, [0, 1]).astype(float)
    calls[3, 10] = np.nan
    to_bed(tmp_path / "a.bed", calls)
    file = shutil.copy(FIXTURES / "checkpoint-v2-genotypes", tmp_path)
    result = am.solve(tmp_path / "a.bed", missing="mean", checkpoint=file, **SEARCH)
    assert list(result.objective) == [8.3691875970842, 8.224849403138801, 7.989571649636531]


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_a_pickled_estimator_with_weights_and_covariates():
    model = pickle.loads((FIXTURES / "estimator-v2-table.pickle").read_bytes())
    batch, weight = np.arange(24) % 2 == 0, 1 + np.arange(24) % 3
    scores = model.transform(
        pd.DataFrame(MATRIX, columns=model.feature_names_in_), covariates=batch
    )
    added = np.abs(np.diag(np.linalg.qr(np.sqrt(weight)[:, None] * scores)[1]))
    np.testing.assert_allclose(added, [12.80213175, 12.01507044])


def test_a_version_1_cache():
    """Its input is gone, so only its files are opened."""
    (entry,), values = (FIXTURES / "cache-v1").iterdir(), MATRIX[:, :40]
    read = read_statistics(entry)[0]
    np.testing.assert_allclose(read.survey.moments.mean, values.mean(axis=0, dtype=float))
    tile = TileFile.at(entry, (0, 0), entry.name[-16:]).checked(in_memory=True)
    np.testing.assert_allclose(host_array(tile), values, atol=np.ptp(values) / 500)


@pytest.mark.filterwarnings("ignore")
def test_a_version_3_result_with_alleles_and_chosen_columns(tmp_path):
    result = am.load(FIXTURES / "result-v3.am24")
    calls = np.digitize(MATRIX, [0, 1]).astype(float)[:, 190:230].copy()
    snps = {"chromosome": ["1"] * 40, "bp_position": 100 * np.arange(1, 41)}
    to_bed(tmp_path / "a.bed", 2 - calls, snps | {"allele_1": ["G"] * 40, "allele_2": ["A"] * 40})
    f = calls.mean(axis=0) / 2
    B = ((calls - 2 * f) / np.sqrt(2 * f * (1 - f)))[:, np.minimum(f, 1 - f) >= 0.3]
    q, r = np.linalg.qr(B @ result.components.T)
    for source in (tmp_path / "a.bed", calls):
        np.testing.assert_allclose(
            result.transform(source, deflated=True), q * np.diag(r), atol=1e-9
        )
    expected = ((q.T @ B) ** 2).sum(axis=1) / (B**2).sum()
    np.testing.assert_allclose(result.reconstructed_variance_ratio, expected)


@pytest.mark.filterwarnings("ignore")
def test_a_version_4_checkpoint_of_a_path(tmp_path):
    file = shutil.copy(FIXTURES / "checkpoint-v4-path", tmp_path)
    resumed = am.path(MATRIX, [2, 4], folds=3, scale=True, checkpoint=file)
    assert resumed[4].options["random_state"] == 0
    for s in (2, 4):
        scores = prepared(MATRIX, scale=True) @ resumed[s].components.T
        np.testing.assert_allclose(resumed[s].objective, np.linalg.norm(scores))
    np.testing.assert_allclose(resumed[4].objective, AUTO_ENDS[0])


def test_a_version_4_result_with_detection_limits():
    result = am.load(FIXTURES / "result-v4.am24")
    scores = prepared(MATRIX, scale=True) @ result.components.T
    np.testing.assert_allclose(result.transform(MATRIX), scores)
    np.testing.assert_allclose(result.detection_limit, [0.84, 0.88470642, 0.92964051])
    assert "may have" in " ".join(repr(result).split())
