"""Weights and covariates against the matrix made by hand."""

import json

import anndata
import array_api_strict as strict
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import am24_dask as am
from benchmarks.planted import groups, planted, recovered
from tests import oracles
from tests.io.containers import sea
from tests.oracles import assert_same, correlated, loadings, with_a_light_outlier

pytestmark = pytest.mark.filterwarnings("ignore:.*(only 1 of|still hold)")
N, P = 48, 300
GENERATOR = np.random.default_rng(0)
BATCH, AGE = GENERATOR.choice(list("abc"), N), GENERATOR.normal(50, 9, N)
COVARIATES = pd.DataFrame({"batch": BATCH, "age": AGE, "months": 12 * AGE, "one": 1.0})
REPEATS, EMPHASIS = GENERATOR.integers(4, size=N) * (np.arange(N) >= 12), GENERATOR.random(P) + 0.5
EMPHASIS[::7] = 0
A = np.maximum(correlated(N, P) + np.outer(BATCH == "a", GENERATOR.normal(0, 3, P)), 0)
A[:, 1], A[:, 2] = 3 * AGE + (BATCH == "b"), np.where(REPEATS, 5, AGE)
OPTIONS = {"n_nonzero": 4, "n_components": 2, "random_state": 0, "tol": 1e-12}
CASES = {
    "weights": {"sample_weight": REPEATS},
    "features": {"feature_weight": EMPHASIS},
    "covariates": {"covariates": COVARIATES},
    "all": {"sample_weight": REPEATS, "feature_weight": EMPHASIS, "covariates": COVARIATES},
}
SOURCES = {
    "wide": lambda A: da.from_array(A, (N, 100)),
    "tall": lambda A: da.from_array(A, (12, P)),
    "grid": lambda A: da.from_array(A, (12, 100)),
    "sparse": lambda A: sparse.csr_array(A),
    "sparse wide": lambda A: da.from_array(A, (N, 100)).map_blocks(sparse.csr_array),
}


def by_hand(A, scale, sample_weight=None, feature_weight=1, covariates=None):
    rows = np.arange(len(A)).repeat(1 if sample_weight is None else sample_weight)
    design = (
        np.ones((len(A), 1)) if covariates is None else pd.get_dummies(covariates).to_numpy(float)
    )
    B = oracles.residuals(A[rows], design[rows])
    deviation = np.where(B.std(axis=0) > 1e-9, B.std(axis=0, ddof=1) if scale else 1, np.inf)
    return B / deviation * feature_weight, rows


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("number", "method", "scale", "deflation"),
    [(1, "auto", True, "schur"), (2, "auto", False, "disjoint"), (2, "plain", True, "projection")],
)
def test_each_is_the_matrix_made_by_hand(
    number, method, scale, deflation, case, source, streamed, as_if_large
):
    gappy = np.where((A > 4) & (np.arange(P) > 2), np.nan, A) if scale else A
    options = OPTIONS | {
        "method": method,
        "deflation": deflation,
        "n_starts": 4 + 8 * (method == "auto"),
    }
    result = am.solve(
        SOURCES[source](gappy), number, scale=scale, missing="mean", **options, **CASES[case]
    )
    left = whole = by_hand(gappy, scale, **CASES[case])[0]
    for k, x in enumerate(loadings(result)):
        assert result.objective[k] == pytest.approx(oracles.objective(left, x, number))
        assert result.objective[k] <= result.upper_bound[k]
        np.testing.assert_allclose(oracles.step(left, x, number, 4), x, atol=1e-4)
        u = left @ x
        left = left - np.outer(u, x if deflation == "projection" else u @ left / (u @ u))
        left = left * (x == 0) if deflation == "disjoint" else left
    scores, rows = whole @ loadings(result).T, by_hand(gappy, scale, **CASES[case])[1]
    added = np.diag(np.linalg.qr(scores)[1]) ** 2
    np.testing.assert_allclose(result.explained_variance, added / (len(whole) - 1))
    np.testing.assert_allclose(result.explained_variance_ratio, added / (whole**2).sum())
    found = result.transform(gappy, covariates=CASES[case].get("covariates"))
    np.testing.assert_allclose(found[rows], scores, atol=1e-7)


@pytest.mark.parametrize("more", [{"prove": 30}, {"joint": True}])
@pytest.mark.parametrize("offset", [0, 1e7])
def test_proofs_and_joint_fits_see_the_corrected_matrix(more, offset):
    case = CASES["all"] | {"feature_weight": EMPHASIS[:20]}
    result = am.solve(A[:, :20] + offset, scale=True, **OPTIONS, **case, **more)
    assert_same(result, am.solve(by_hand(A[:, :20], True, **case)[0], **OPTIONS, **more), 1e-4)
    assert not {0, 1, 2} & set(result.components.indices)


@pytest.mark.parametrize("chunks", [(400, 1000), (100, 1000)])
def test_a_group_hidden_under_a_batch_effect(chunks, streamed):
    lazy, supports = planted(400, 4000, (400, 4000), strengths=groups(0.7))
    batch = np.arange(400) % 4
    B = lazy.compute() + np.random.default_rng(1).normal(0, 5, (4, 4000))[batch]
    options = {"n_nonzero": 20, "scale": True, "random_state": 0}
    assert recovered(am.solve(da.from_array(B, chunks), covariates=batch, **options), supports) == 1


def test_by_name_and_by_label(tmp_path, am24):
    cells = [f"cell{i}" for i in range(N)]
    notes, frame = (
        COVARIATES.assign(w=REPEATS).set_axis(cells),
        pd.DataFrame(A, cells).add_prefix("g"),
    )
    expected, names = am.solve(A, **OPTIONS, **CASES["all"]), list(COVARIATES)
    scores, emphasis = (
        expected.transform(A, covariates=COVARIATES),
        pd.Series(EMPHASIS, frame.columns)[::-1],
    )
    whole = frame.join(notes)
    whole.to_csv(tmp_path / "a.csv"), whole.to_parquet(tmp_path / "a.parquet")
    anndata.AnnData(frame, notes).write_h5ad(tmp_path / "a.h5ad")
    for source in (whole, *(tmp_path / f"a.{end}" for end in ("csv", "parquet", "h5ad"))):
        am.solve(
            source, sample_weight="w", covariates=names, feature_weight=emphasis, **OPTIONS
        ).save(tmp_path / "r", force=True)
        assert_same(result := am.load(tmp_path / "r"), expected)
        np.testing.assert_allclose(result.transform(source), scores, atol=1e-7)
    model = am.SparsePCA(covariates=notes[names][::-1], feature_weight=emphasis, **OPTIONS)
    np.testing.assert_allclose(
        model.fit_transform(frame, sample_weight=notes["w"][::-1]), scores, atol=1e-7
    )
    for name, table in {
        "frame": frame,
        "c": notes[names][::-1],
        "w": notes["w"][::-1],
        "f": emphasis.rename("f"),
    }.items():
        table.to_csv(tmp_path / f"{name}.csv")
    files = (
        "--covariates",
        tmp_path / "c.csv",
        "--sample-weight",
        tmp_path / "w.csv",
        "--feature-weight",
        tmp_path / "f.csv",
    )
    out = am24("solve", tmp_path / "frame.csv", *files, "--n-nonzero", 4, "--json")[1]
    assert json.loads(out)["objective"] == pytest.approx(expected.objective[:1])


def test_new_rows_need_their_covariates():
    result = am.solve(A, covariates=BATCH, **OPTIONS)
    with pytest.warns(UserWarning, match="still hold the effects"):
        result.transform(A)
    with pytest.raises(ValueError, match="label 'z', which no solved row had"):
        result.transform(A[:2], covariates=np.array(["a", "z"]))


def test_coslat_and_the_maps(tmp_path):
    field = sea(A[:24, 3:13]).assign_coords(lat=[60.0, 0.0])["sst"]
    expected = am.solve(A[:24, 3:13] * np.repeat([0.5**0.5, 1], 5), **OPTIONS)
    by_latitude = xr.DataArray([1, 0.5**0.5], {"lat": [0.0, 60.0]})
    for weights in ("coslat", by_latitude):
        assert_same(result := am.solve(field, feature_weight=weights, **OPTIONS), expected)
    result.save(tmp_path / "maps.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "maps.nc")["loading"], result.to_xarray())
    assert_same(am.load(tmp_path / "maps.nc"), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_weight": -REPEATS}, "not negative"),
        ({"sample_weight": np.full(N, np.nan)}, "finite"),
        ({"sample_weight": np.full(N, 1 / N)}, "adds up to 1"),
        ({"sample_weight": REPEATS[1:]}, "47 entries for 48 rows"),
        ({"sample_weight": "w"}, "no table"),
        ({"feature_weight": "coslat"}, "needs a grid"),
        ({"feature_weight": np.zeros(P)}, "zero for every column"),
        ({"covariates": np.arange(N)}, "48 labels"),
        ({"covariates": np.r_[np.nan, AGE[1:]]}, "gaps"),
        ({"covariates": AGE, "center": False}, "center=False"),
        ({"covariates": AGE, "covariance": True}, "need the samples"),
    ],
)
def test_what_is_wrong_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        am.solve(A, **options)


def test_a_checkpoint_is_of_its_weights(tmp_path):
    am.solve(A, sample_weight=REPEATS, checkpoint=tmp_path / "c")
    with pytest.raises(ValueError, match="other data"):
        am.solve(A, sample_weight=REPEATS + 1, checkpoint=tmp_path / "c")


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array, strict.asarray])
@pytest.mark.parametrize("missing", ["error", "mean"])
@pytest.mark.parametrize("order", [1, -1])
def test_rows_of_hardly_any_weight_cost_the_scales_no_digits(order, missing, form):
    values, weights, variances = with_a_light_outlier(missing)
    data, weights = form(values[::order].copy()), weights[::order]
    result = am.solve(data, n_nonzero=2, scale=True, missing=missing, sample_weight=weights)
    np.testing.assert_allclose(result.scale**2, variances, 1e-10)


@pytest.mark.filterwarnings("ignore:.*rows or fewer")
@pytest.mark.parametrize("missing", ["error", "mean"])
@pytest.mark.parametrize(("lightest", "heaviest"), [(1e-18, 3), (1, 1e12), (1e-9, 1e6)])
def test_zeros_of_little_weight_cost_a_sparse_column_no_digits(lightest, heaviest, missing):
    generator = np.random.default_rng(0)
    values, weights = generator.normal([1e8, 1e6, 0, 0], size=(80, 4)), generator.random(80) + 0.5
    values[0, :3], weights[0], weights[7] = 0, lightest, heaviest
    values[7, ::2] *= np.nan if missing == "mean" else 1
    present = weights[:, None] * ~np.isnan(values)
    offsets = np.nan_to_num(values - np.average(np.nan_to_num(values), 0, present))
    options = {"scale": True, "missing": missing, "sample_weight": weights}
    result = am.solve(sparse.csr_array(values), n_nonzero=2, **options)
    expected = (present * offsets**2).sum(axis=0) / (weights.sum() - 1)
    np.testing.assert_allclose(result.scale**2, expected, 1e-9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("deflation", ["schur", "projection", "disjoint"])
@pytest.mark.parametrize("is_corrected", [False, True])
def test_a_tall_sparse_matrix_is_swept_as_a_dense_one_is(deflation, is_corrected, monkeypatch):
    """Its columns range from rare to frequent, which take different ways."""
    generator = np.random.default_rng(0)
    B = correlated(900, 60) * (generator.random((900, 60)) < np.geomspace(0.004, 0.9, 60))
    options = {"n_nonzero": 3, "n_components": 3, "scale": True, "deflation": deflation}
    if is_corrected:
        options |= {"sample_weight": generator.random(900), "covariates": np.arange(900) % 3}
    expected = am.solve(B, random_state=0, **options)
    for name in ("WHOLE_GRAM", "SMALL"):
        monkeypatch.setattr(f"am24_dask.first_read.prepare.{name}", 0)
    assert_same(am.solve(sparse.csr_array(B), random_state=0, **options), expected, 1e-6)
