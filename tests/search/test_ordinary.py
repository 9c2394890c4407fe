"""Ordinary components, how many components, and the reconstruction that a summary speaks of."""

import json
import shutil
import subprocess

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from scipy import sparse
from sklearn.datasets import load_iris

import am24_dask as am
from benchmarks.how_many import planted
from tests.oracles import correlated, loadings, prepared
from tests.stores import counted

A = correlated(80, 300)
SINGULAR = np.linalg.svd(prepared(A), compute_uv=False)
ALL = {"n_nonzero": "all", "random_state": 0}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("s", ["all", 300, 10**6, ["all", 300, 301]])
def test_any_sparsity_of_all_columns_is_ordinary_pca(s):
    result = am.solve(A, n_nonzero=s, n_components=3)
    np.testing.assert_allclose(result.objective, SINGULAR[:3])
    np.testing.assert_allclose(result.reconstructed_variance_ratio, result.explained_variance_ratio)
    assert (result.proved.all(), result.options["n_nonzero"]) == (True, [300] * 3)
    assert "3 ordinary components" in repr(result)
    assert "starts" not in repr(result)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("kind", [np.asarray, np.transpose, sparse.csr_array])
def test_the_components_end_with_the_rank(kind):
    low = kind(np.outer(A[:, 0], A[0]) + np.outer(A[:, 1], A[1]))
    with pytest.warns(UserWarning, match="found 2 of 5 components.*the rank is 2"):
        assert am.solve(low, n_components=5, **ALL).explained_variance_ratio.sum() == pytest.approx(
            1
        )


@pytest.mark.usefixtures("as_if_large")
def test_a_covariance_matrix_and_too_few_steps():
    result = am.solve(np.cov(A.T), n_components=6, covariance=True, **ALL)
    np.testing.assert_allclose(result.explained_variance, SINGULAR[:6] ** 2 / 79, rtol=1e-4)
    assert list(result.beats_chance) == [None] * 6
    with pytest.warns(UserWarning, match="not converged"):
        assert not am.solve(A, n_components=9, max_iter=1, tol=1e-14, **ALL).converged.all()


@pytest.mark.usefixtures("streamed", "as_if_large")
def test_streamed_data_is_read_twice_and_small_integers_once():
    for values, expected in ((A, 2), (np.round(9 * A), 1)):
        array, reads = counted(values, (16, 300))
        assert am.solve(array, n_components=3, tol=1e-4, **ALL).passes == pytest.approx(expected)
        assert len(reads) == expected * array.nchunks


def test_a_path_ends_at_all_columns_and_a_checkpoint_has_the_answer(tmp_path):
    assert am.path(A, [5, "all", 400])[300].objective == pytest.approx(SINGULAR[0])
    first, again = (
        am.solve(A, n_components="auto", checkpoint=tmp_path / "c", **ALL) for _ in "12"
    )
    np.testing.assert_array_equal(loadings(first), loadings(again))
    assert list(again.beats_chance) == [True] * 3


@pytest.mark.parametrize("s", ["all", 10])
@pytest.mark.parametrize("count", [1, 3, 6, 14])
def test_auto_finds_the_planted_number(count, s):
    result = am.solve(planted(300, 400, count, 0), n_nonzero=s, n_components="auto", random_state=0)
    assert (list(result.beats_chance), result.options["n_components"]) == ([True] * count, count)


@pytest.mark.parametrize("s", ["all", 10])
def test_on_noise_auto_gives_one_and_says_that_there_is_none(s, tmp_path):
    with pytest.warns(UserWarning, match="no component that is stronger than chance") as notices:
        result = am.solve(planted(200, 500, 0, 0), n_nonzero=s, n_components="auto", random_state=0)
    assert sum("chance" in str(one.message) for one in notices) == 1
    result.save(tmp_path / "r")
    assert list(am.load(tmp_path / "r").beats_chance) == [False]
    assert "no stronger than chance" in repr(result)


def test_linked_columns_are_not_taken_for_components():
    generator = np.random.default_rng(0)
    blocks = generator.normal(size=(300, 600)).repeat(10, axis=1) + generator.normal(
        size=(300, 6000)
    )
    blocks += generator.normal(size=(300, 2)) @ generator.normal(size=(2, 6000)) / 4
    assert list(am.solve(blocks, n_components=5, **ALL).beats_chance) == [True] * 2 + [None] * 3


def test_auto_says_when_it_stops_at_its_limit():
    with pytest.warns(UserWarning, match="all 50 components are stronger"):
        assert len(am.solve(planted(2000, 600, 55, 0), n_components="auto", **ALL).objective) == 50


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "more", [ALL, {}, {"method": "plain"}, {"joint": True}, {"formulation": 2}]
)
@pytest.mark.parametrize("share", [0.2, 0.8])
def test_a_share_takes_the_fewest_that_reconstruct_it(share, more):
    result = am.solve(A, n_components=share, **{"random_state": 0} | more)
    q = np.linalg.qr(prepared(A) @ loadings(result).T)[0]
    shares = np.cumsum(((q.T @ prepared(A)) ** 2).sum(axis=1)) / (SINGULAR**2).sum()
    assert shares[-1] >= share - 0.01 * ("joint" in more)
    assert "joint" in more or (shares[:-1] < share).all()


def test_a_share_that_is_out_of_reach_is_said_to_be():
    noise = np.random.default_rng(0).normal(size=(1500, 1500))
    with pytest.warns(UserWarning, match="would not reach 99.0%"):
        assert len(am.solve(noise, n_nonzero=1, n_components=0.99).objective) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 1.0}, "a share between 0 and 1"),
        ({"n_components": "many"}, 'or "auto"'),
        ({"n_nonzero": "every"}, '"all" or "auto"'),
        ({"n_components": "auto", "n_nonzero": "auto"}, "known number"),
        ({"n_components": "auto", "n_nonzero": 1}, "two or more"),
        ({"n_components": "auto", "covariance": True}, "give a share"),
        ({"n_components": 0.5, "n_nonzero": [3, 4]}, "give one value"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        am.solve(A, **options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, da.from_array])
def test_the_reconstruction_has_the_share_that_is_stated(kind, scale):
    result = am.solve(kind(A), n_nonzero=5, n_components=3, scale=scale)
    rebuilt = result.inverse_transform(result.transform(A), fitted_to=kind(A))
    lost = (((A - rebuilt) / result.scale) ** 2).sum() / (prepared(A, scale=scale) ** 2).sum()
    assert 1 - lost == pytest.approx(result.reconstructed_variance_ratio.sum(), 1e-4)
    assert "fitted_to=A" in repr(result)
    with pytest.raises(ValueError, match="other variances"):
        am.solve(A, n_nonzero=5).inverse_transform([[1.0]], fitted_to=2 * A)


@pytest.mark.filterwarnings("ignore")
def test_many_components_make_a_table_and_a_scree_plot():
    frame = pd.DataFrame(A).add_prefix("<b>")
    result = am.solve(frame, n_components=12, **ALL)
    assert len(repr(result).splitlines()) < 20
    assert ("<b>" in repr(result), "<b>" in result._repr_html_()) == (True, False)
    strong, weak = result.plot_scree(backend="matplotlib").axes[0].containers
    heights = [bar.get_height() for bar in (*strong, *weak)]
    np.testing.assert_allclose(heights, 100 * SINGULAR[:12] ** 2 / (SINGULAR**2).sum())
    assert len(strong) == 3


@pytest.fixture
def bed(tmp_path):
    people = {"iid": [f"i{k}" for k in range(80)], "fid": [f"f{k // 2}" for k in range(80)]}
    snps = {"chromosome": ["1"] * 300, "bp_position": 10**6 * np.arange(300)}
    calls = np.digitize(prepared(A), [-1, 1]).astype(float)
    to_bed(tmp_path / "a.bed", calls, people | snps | {"pheno": list(map(str, A[:, 0]))})
    return tmp_path / "a.bed"


def test_scores_as_an_eigenvec(bed, am24, tmp_path):
    words = "solve", bed, "--n-nonzero", "all", "--n-components", "auto", "--json", "--output"
    assert json.loads(am24(*words, tmp_path / "r")[1])["beats_chance"] == [True] * 3
    assert am24(*words, tmp_path / "a.eigenvec")[0] == 0
    assert am24("transform", tmp_path / "r", bed, "--output", tmp_path / "b.eigenvec")[0] == 0
    for name in "ab":
        table = pd.read_csv(tmp_path / f"{name}.eigenvec", sep="\t")
        assert (list(table), list(table.iloc[3, :2])) == (
            ["#FID", "IID", "PC1", "PC2", "PC3"],
            ["f1", "i3"],
        )
        np.testing.assert_allclose(table.iloc[:, 2:], am.load(tmp_path / "r").transform(bed), 1e-7)
    with pytest.raises(ValueError, match="save_scores"):
        am.solve(A).save(tmp_path / "c.eigenvec")
    with pytest.raises(ValueError, match="no names"):
        am.solve(A).save_scores(A, tmp_path / "c.eigenvec")


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
def test_plink_takes_the_eigenvec_and_a_panels_list(bed, tmp_path):
    am.solve(bed, n_components=2, **ALL).save_scores(bed, tmp_path / "a.eigenvec")
    am.panel(bed, 7).save(tmp_path / "panel.txt")
    words = "plink2 --bfile a --covar a.eigenvec --extract panel.txt --glm --out b"
    said = subprocess.check_output(words.split(), cwd=tmp_path, text=True)
    assert "2 covariates loaded" in said
    assert "7 variants remaining" in said


@pytest.mark.parametrize(("n", "p", "size", "noise"), [(1000, 400, 0.09, 1), (500, 50, 1, 0.1)])
def test_many_factors_of_like_strength_are_counted(n, p, size, noise):
    generator = np.random.default_rng(0)
    B = size * generator.normal(size=(n, 20)) @ generator.normal(size=(20, p))
    B += noise * generator.normal(size=(n, p))
    assert len(am.solve(B, n_nonzero="all", n_components="auto").objective) == 20


def test_a_component_of_unequal_columns_beats_chance():
    assert am.solve(load_iris().data, n_nonzero="all", n_components=2).beats_chance[0]


@pytest.mark.parametrize("seed", range(3))
def test_unequal_weights_make_no_component_of_noise(seed):
    generator = np.random.default_rng(seed)
    noise, weights = generator.normal(size=(300, 500)), generator.exponential(size=300)
    assert not am.solve(noise, n_nonzero="all", sample_weight=weights).beats_chance[0]
