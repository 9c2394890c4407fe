"""A Gram matrix that is reused is the one that the deflated columns have."""

import dask.array as da
import numpy as np
import pytest

import am24_dask as am
from am24_dask.search.known_grams import KnownGrams

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("deflation", ["schur", "disjoint"])
def test_later_deflations_are_taken_out(deflation, streamed, as_if_large, monkeypatch):
    deflated, n_deflations = KnownGrams._deflated, []

    def checked(grams, place, start, left, width):
        sets, columns = deflated(grams, place, start, left, width), start.working_set
        found, expected = sets.matrices[0, : len(columns), : len(columns)], left.gram(columns)
        norms = np.sqrt(np.diag(expected))
        assert (np.abs(found * sets.unit**2 - expected) <= 1e-4 * np.outer(norms, norms)).all()
        n_deflations.append(len(left.deflation.w) - grams._grams[columns.tobytes()].depth)
        return sets

    monkeypatch.setattr(KnownGrams, "_deflated", checked)
    monkeypatch.setattr("am24_dask.matrix.sketch._MOST_ROWS", 1024)
    generator = np.random.default_rng(0)
    # Groups of equal strength are tried for each other's places, and their factors are related.
    A, factors = generator.normal(size=(1800, 2400)), generator.normal(size=(1800, 7))
    A[:, :48] += (factors[:, :6] + 0.2 * factors[:, 6:]).repeat(8, axis=1)
    A *= 1e3
    am.solve(
        da.from_array(A, 500), n_nonzero=8, n_components=6, deflation=deflation, random_state=0
    )
    assert max(n_deflations) > 0


def test_none_is_kept_where_working_sets_grow_with_each_component(
    streamed, as_if_large, monkeypatch
):
    monkeypatch.setattr(KnownGrams, "keep", lambda *_: pytest.fail("it could not be reused"))
    A = np.random.default_rng(0).normal(size=(300, 1500))
    options = {"n_nonzero": 8, "n_components": 3, "deflation": "projection", "random_state": 0}
    assert am.solve(da.from_array(A, 500), **options).converged.all()
