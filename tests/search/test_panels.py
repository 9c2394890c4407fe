"""Which few columns to measure."""

import json
from pathlib import Path

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bed_reader import to_bed
from scipy import sparse
from sklearn.datasets import load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import am24_dask as am
from tests.io.containers import sea
from tests.oracles import correlated
from tests.stores import counted

WINE, CULTIVAR = load_wine(as_frame=True, return_X_y=True)
A = correlated(200, 60)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def held_out(panel):
    return panel.to_frame()["held_out"].iloc[-1]


def share(truth, predicted, mean):
    return 1 - ((truth - predicted) ** 2).sum() / ((truth - mean) ** 2).sum()


@pytest.mark.parametrize("p", [40, 3000])
def test_one_column_of_each_group_is_chosen(p):
    """A component would take all eight from one group."""
    noisy = normal(300, p) / 3
    noisy[:, :40] += normal(300, 8, seed=1).repeat(5, axis=1)
    assert sorted(am.panel(noisy, 8, random_state=0).columns // 5) == list(range(8))


def test_the_columns_that_make_a_target_are_found_among_many():
    noise = normal(500, 4000)
    noise[:, 7] += 3 * noise[:, 2100]  # which alone says nothing of the target
    target = noise[:, 7] - 3 * noise[:, 2100] + noise[:, 3333]
    panel = am.panel(noise, 3, target, random_state=0)
    assert sorted(panel.columns) == [7, 2100, 3333]
    np.testing.assert_allclose(panel.predict(noise), target, atol=1e-3)


@pytest.mark.parametrize("target", [None, "numbers", "labels"])
@pytest.mark.parametrize("seed", range(3))
def test_on_noise_the_held_out_share_is_about_zero(seed, target):
    given = {"numbers": normal(150, seed=9), "labels": np.arange(150) % 3}.get(target, target)
    with pytest.warns(UserWarning, match="next to nothing"):
        panel = am.panel(normal(150, 3000, seed=seed), 20, given, random_state=seed)
    assert -0.06 < held_out(panel) < 0.02


@pytest.mark.parametrize("target", [None, 3])
@pytest.mark.parametrize("p", [100, 1500])
def test_the_held_out_share_is_that_of_new_rows(p, target):
    old, new = np.split(correlated(2400, p) + 2 * normal(2400, p, seed=5), [400])
    panel, mean = am.panel(old, 12, target, random_state=0), old.mean(axis=0)
    if target:
        truth, mean = am.solve(old, n_nonzero="all", n_components=3).transform(new), 0
    predicted = panel.predict(new[:, panel.columns])
    assert held_out(panel) == pytest.approx(
        share(truth if target else new, predicted, mean), abs=0.03
    )


@pytest.mark.filterwarnings("ignore")
def test_held_out_rows_have_no_say_in_the_components_that_judge_them():
    """A component of wide noise fits its own rows, and is next to unrelated to any few columns."""
    assert abs(held_out(am.panel(normal(200, 10_000), 30, 3, random_state=0))) < 0.03


@pytest.mark.filterwarnings("ignore")
def test_groups_and_times_are_held_out_together():
    groups = np.arange(300) // 10
    repeated, target = normal(30, 500)[groups] + normal(300, 500) / 10, normal(30, seed=1)[groups]
    assert held_out(am.panel(repeated, 20, target, random_state=0)) > 0.9
    assert held_out(am.panel(repeated, 20, target, folds=groups, random_state=0)) < 0.1
    series = pd.DataFrame(repeated, pd.date_range("2000", periods=300))
    assert held_out(am.panel(series, 20, target, random_state=0)) < 0.1
    assert held_out(am.panel(repeated, 20, target, folds=groups % 2, random_state=0)) < 0.1


def test_kept_columns_come_first_and_count(tmp_path):
    (tmp_path / "keep.txt").write_text("ash\nhue\n")
    mask = WINE.columns.isin(["ash", "hue"])
    for keep in (["hue", "ash"], [10, 2], mask, tmp_path / "keep.txt"):
        columns = am.panel(WINE, 4, keep=keep, scale=True).columns
        assert (list(columns[:2]), len(set(columns))) == (
            [10, 2] if type(keep) is list else [2, 10],
            4,
        )
    assert list(am.panel(WINE, 1, keep="ash", scale=True).columns) == [2]


@pytest.mark.parametrize("p", [60, 3000])
def test_sites_are_chosen_whole_and_count_once(p):
    labels = np.array([f"s{j}" for j in np.random.default_rng(0).integers(p // 2, size=p)])
    noise, pair = normal(400, p), np.flatnonzero(labels == labels[0])
    panel = am.panel(noise, 3, noise[:, pair].sum(axis=1), [labels[1]], labels, random_state=0)
    table = panel.to_frame()
    assert (list(table["site"].unique()[:2]), table["site"].nunique()) == (
        [labels[1], labels[0]],
        3,
    )
    assert set(panel.columns) == set(np.flatnonzero(np.isin(labels, table["site"])))
    assert held_out(panel) > 0.99


@pytest.fixture
def fields():
    lat, lon = np.linspace(-40, 40, 9), np.arange(0, 100, 10.0)
    waves = np.array([np.outer(np.cos(lat / k), np.sin(lon / (50 - k))) for k in (9, 15, 25, 35)])
    coordinates = {"time": xr.date_range("2000", periods=120), "lat": lat, "lon": lon}
    each = {
        name: (list(coordinates), np.tensordot(normal(120, 4, seed=k), waves, 1) + 5 * k)
        for k, name in enumerate("uv")
    }
    return xr.Dataset(each, coordinates) + normal(120, 9, 10) / 100


def test_a_field_is_rebuilt_from_its_stations(fields, tmp_path):
    am.panel(fields, 5, keep=[(11, 29)], sites="grid", key="u,v").save(tmp_path / "p")
    table = (panel := am.load(tmp_path / "p")).to_frame()
    assert list(table["variable"]) == ["u", "v"] * 5
    assert (table["latitude"][0], table["longitude"][0]) == (10, 30)
    is_measured = xr.zeros_like(fields["u"][0], bool).drop_vars("time")
    for lat, lon in zip(table["latitude"], table["longitude"], strict=True):
        is_measured.loc[lat, lon] = True
    rebuilt = panel.predict(fields.where(is_measured).isel(lat=slice(None, None, -1)))
    xr.testing.assert_allclose(rebuilt, fields, atol=0.15)
    places = panel.plot(backend="matplotlib").axes[1].collections[1].get_offsets()
    assert list(places[0]) == [30, 10]
    assert panel.plot()


def test_labels_are_predicted_from_the_panels_columns_alone(tmp_path):
    named = WINE.assign(kind=CULTIVAR.map({0: "a", 1: "b", 2: "<c>"})).rename(index="w{}".format)
    panel = am.panel(named, 4, "kind", scale=True, random_state=0)
    few = named.iloc[::-1, panel.columns[::-1]]
    assert (panel.predict(few) == named["kind"][::-1]).mean() > 0.93
    panel.save(tmp_path / "p")
    pd.testing.assert_series_equal(am.load(tmp_path / "p").predict(named), panel.predict(few)[::-1])
    assert panel.predict(WINE.iloc[0]) == "a"
    with pytest.raises(ValueError, match="no column"):
        panel.predict(few.iloc[:, 1:])
    with pytest.warns(UserWarning, match="order of panel.columns"):
        panel.predict(WINE.to_numpy()[:, np.sort(panel.columns)])


@pytest.mark.parametrize("scale", [False, True])
def test_a_table_as_the_target_with_covariates(scale):
    age = normal(200, 1, seed=3)
    target = pd.DataFrame(A[:, [3, 9]] * [1, 100] + 7 + 4 * age, columns=["x", "y"])
    panel = am.panel(A + age, 2, target, covariates=age, scale=scale)
    np.testing.assert_allclose(panel.predict(A + age, covariates=age), target, atol=0.01)


def test_all_of_a_comes_back_in_its_units_with_what_was_measured():
    panel = am.panel(WINE, 13, scale=True)
    np.testing.assert_allclose(panel.predict(WINE), WINE)
    panel = am.panel(A, 4, scale=True)
    rebuilt = panel.predict(da.from_array(A, 50)).compute()
    np.testing.assert_allclose(rebuilt[:, panel.columns], A[:, panel.columns])
    np.testing.assert_allclose(panel.predict(A[0]), rebuilt[0])


def test_the_other_allele_and_one_read(tmp_path, streamed, as_if_large):
    calls = np.digitize(A, [0, 2]).astype(float)
    snps = {
        "sid": [f"rs{j}" for j in range(60)],
        "chromosome": ["1"] * 60,
        "bp_position": range(1, 61),
    }
    to_bed(tmp_path / "a.bed", calls, snps | {"allele_1": ["A"] * 60, "allele_2": ["G"] * 60})
    to_bed(tmp_path / "b.bed", 2 - calls, snps | {"allele_1": ["G"] * 60, "allele_2": ["A"] * 60})
    (panel := am.panel(tmp_path / "a.bed", 5, 2)).save(tmp_path / "panel.txt")
    few = am.open_matrix(tmp_path / "b.bed", include=tmp_path / "panel.txt")
    assert few.shape == (200, 5)
    np.testing.assert_allclose(panel.predict(few), panel.predict(calls))
    assert panel.plot(backend="matplotlib").axes[1].get_xlabel() == "position on 1"
    for values, expected in ((calls, 1), (A, 2)):
        array, reads = counted(values, (40, 60))
        assert am.panel(array, 5).passes == pytest.approx(expected)
        assert len(reads) == expected * array.nchunks


def test_copies_and_constant_columns():
    columns = np.c_[A[:, :3], A[:, :3], np.ones((200, 2))]
    assert sorted(am.panel(columns, 3).columns % 3) == [0, 1, 2]
    with pytest.warns(UserWarning, match="2 of the panel's columns are constant"):
        assert held_out(am.panel(columns, 8)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_columns": 14}, "has 13 columns"),
        ({"n_columns": 0}, "at least 1"),
        ({"target": 14}, "at most 13"),
        ({"target": 0.8}, "whole number"),
        ({"target": np.ones(178)}, "constant"),
        ({"target": np.r_[np.nan, np.arange(177)]}, "gap or an infinity in row 0"),
        ({"target": np.ones(5)}, "5 entries for 178 rows"),
        ({"target": "kind"}, "no column 'kind'"),
        ({"keep": ["ash", "oak"]}, "'oak', which the data lacks"),
        ({"keep": [-1]}, "from 0 to 12"),
        ({"keep": [0, 1, 2, 3]}, "count towards n_columns=3"),
        ({"sites": "grid"}, "needs xarray"),
        ({"sites": [0, 1] * 6 + [0]}, "has 2 sites"),
        ({"folds": 1}, "cannot cut"),
        ({"n_nonzero": 3}, "n_nonzero"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        am.panel(WINE, **{"n_columns": 3, "scale": True} | options)


def test_a_version_1_panel():
    panel = am.load(Path(__file__).parents[1] / "fixtures" / "panel-v1.am24")
    assert (panel.predict(WINE) == CULTIVAR).mean() > 0.9
    assert list(panel.to_frame()["site"][:2]) == ["first"] * 2


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    check_estimator(am.PanelSelector(2))


def test_the_selector_in_a_pipeline_and_on_cells():
    selector = am.PanelSelector(3, scale=True, random_state=0).set_output(transform="pandas")
    model = make_pipeline(selector, LogisticRegression(max_iter=5000)).fit(WINE, CULTIVAR)
    assert model.score(WINE, CULTIVAR) > 0.9
    assert set(selector.transform(WINE)) == set(selector.panel_.to_frame()["name"])
    cells = anndata.AnnData(
        sparse.csr_matrix(A), var=pd.DataFrame(index=[f"g{j}" for j in range(60)])
    )
    selector = am.PanelSelector(4, include=range(30, 60)).fit(cells)
    np.testing.assert_allclose(
        selector.transform(cells[:, ::-1].copy()), A[:, selector.get_support()]
    )


def test_the_command(am24, tmp_path):
    WINE.assign(kind=CULTIVAR.map("k{}".format)).to_csv(data := tmp_path / "wine.csv", index=False)
    words = "--n-columns", 3, "--target", "kind", "--keep", "ash", "--scale", "--random-state", 0
    found = json.loads(
        am24("panel", data, *words, "--json", "--output", saved := tmp_path / "p")[1]
    )
    expected = am.panel(data, 3, "kind", ["ash"], scale=True, random_state=0)
    assert [row["index"] for row in found["columns"]] == list(expected.columns)
    assert "the 3 labels of 'kind'" in am24("show", saved, "--output", tmp_path / "p.txt")[1]
    assert (tmp_path / "p.txt").read_text().split() == list(expected.to_frame()["name"])
    assert am24("transform", saved, data)[1].split() == ["kind", *expected.predict(data)]
    for form in ("html", "png"):
        assert am24("report", saved, "--output", tmp_path / f"p.{form}")[0] == 0
    assert "3 of 13 columns rebuild" in (tmp_path / "p.html").read_text()


def test_the_selector_counts_the_columns_that_the_target_takes():
    wine = load_wine(as_frame=True).data
    selector = am.PanelSelector(3, target="alcohol", scale=True, random_state=0).fit(wine)
    assert set(selector.get_feature_names_out()) == set(selector.panel_.to_frame()["name"])


@pytest.mark.filterwarnings("ignore:on held-out rows")
def test_covariates_do_not_tie_held_out_rows_to_the_others():
    generator, pairs = np.random.default_rng(0), (np.arange(200) // 2).astype(str)
    noise, y = generator.normal(size=(200, 600)), generator.normal(size=200)
    panel = am.panel(noise, 20, y, covariates=pairs, random_state=0)
    assert panel.to_frame()["held_out"].iloc[-1] < 0.03


def test_a_class_between_two_others_and_a_rare_one_are_predicted():
    generator = np.random.default_rng(0)
    X, level = generator.normal(size=(600, 8)), generator.choice(3, 600, p=[0.48, 0.47, 0.05])
    X[:, 2] += 10 * level
    labels = np.array(["low", "middle", "high"])[level]
    assert (am.panel(X, 2, labels, random_state=0).predict(X) == labels).all()


def test_any_number_of_groups_can_be_held_out():
    X = np.random.default_rng(0).normal(size=(450, 2)).repeat(3, axis=1)
    panel = am.panel(X, 2, folds=np.arange(450) // 3, random_state=0)
    assert panel.to_frame()["held_out"].iloc[-1] > 0.99


def test_a_field_s_list_is_taken_by_include(tmp_path):
    field = sea().fillna(0)
    (panel := am.panel(field, 3, random_state=0)).save(tmp_path / "places.txt")
    kept = am.open_matrix(field, include=tmp_path / "places.txt").feature_names
    assert set(kept) == set(panel.to_frame()["name"])
    with pytest.raises(ValueError, match="latitude first"):
        am.panel(field, 3, keep=(200, 20))
