import dask.array as da
import numpy as np
import pytest

import am24_dask as am
from benchmarks.joint import ROWS, correlations, percentage
from tests.oracles import correlated, loadings, prepared

pytestmark = pytest.mark.filterwarnings("ignore:.*(nonzero loadings|only 1)")


@pytest.mark.parametrize(("name", "sizes", "kind", "goal"), ROWS[:6])
def test_the_published_shares(name, sizes, kind, goal, data):
    share, overlap, _ = percentage(correlations(name), sizes, kind, 0)
    assert share >= goal - (0.1 if kind == "joint" else 0)
    assert kind == "joint" or overlap < 1e-8


@pytest.mark.parametrize("seed", range(8))
def test_what_the_fields_mean_and_never_worse(seed):
    A, sizes = correlated(20, 6 + 3 * seed, seed), np.random.default_rng(seed).integers(1, 6, 3)
    options = {"n_nonzero": sizes, "n_components": 3, "random_state": seed}
    signs = {"nonnegative": seed == 3, "method": "plain" if seed == 4 else "auto"}
    alone, joint = (am.solve(A, joint=j, **options, **signs) for j in (False, True))
    orthogonal = am.SparsePCA(orthogonal=True, **options).fit(A).result_
    assert joint.explained_variance.sum() >= alone.explained_variance.sum() * (1 - 1e-12)
    assert seed != 3 or (joint.components.data > 0).all()
    np.testing.assert_allclose(loadings(orthogonal) @ loadings(orthogonal).T, np.eye(3), atol=1e-10)
    for result in (joint, orthogonal):
        scores = prepared(A) @ loadings(result).T
        added = np.abs(np.diag(np.linalg.qr(scores)[1]))
        np.testing.assert_allclose(result.explained_variance, added**2 / 19)
        own = added if result is joint else np.linalg.norm(scores, axis=0)
        np.testing.assert_allclose(result.objective, own)
        assert (np.count_nonzero(loadings(result), axis=1) <= sizes).all()
        assert (result.upper_bound >= result.objective).all() and not result.proved.any()


@pytest.mark.parametrize("kind", ["joint", "orthogonal"])
def test_without_sparsity_it_is_pca(kind):
    A = prepared(correlated(30, 7))
    result = am.solve(A, n_nonzero=7, n_components=3, random_state=0, **{kind: True})
    assert (result.objective**2).sum() == pytest.approx((np.linalg.svd(A)[1][:3] ** 2).sum())


@pytest.mark.parametrize("kind", ["joint", "orthogonal"])
@pytest.mark.parametrize("chunks", [(40, 300), (8, 1200), (20, 300)])
def test_streamed_it_adds_at_most_three_reads(chunks, kind, streamed):
    array = da.from_array(correlated(40, 1200), chunks)
    options = {"n_nonzero": 5, "n_components": 3, "random_state": 0}
    alone, result = am.solve(array, **options), am.solve(array, **options, **{kind: True})
    assert result.passes <= alone.passes + 3 and result.converged.all()
    assert (result.objective**2).sum() >= (alone.objective**2).sum() * (1 - 1e-12)


@pytest.mark.parametrize(
    "more", [{"formulation": 2}, {"prove": 1}, {"deflation": "disjoint"}, {"nonnegative": True}]
)
def test_what_does_not_go_with_it_is_refused(more):
    with pytest.raises(ValueError, match="orthogonal is for"):
        am.solve(np.eye(4), n_components=2, n_nonzero=2, orthogonal=True, **more)
