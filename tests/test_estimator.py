import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import am24_dask as am
from tests.oracles import correlated
from tests.stores import counted

A = correlated(60, 40)


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    check_estimator(am.SparsePCA())


def test_pipelines_grid_search_and_names():
    X, y = load_wine(return_X_y=True, as_frame=True)
    model = am.SparsePCA(2, n_nonzero=4, scale=True, random_state=0).set_output(transform="pandas")
    assert make_pipeline(model, LogisticRegression()).fit(X, y).score(X, y) > 0.85
    assert list(model.transform(X).columns) == ["sparsepca0", "sparsepca1"]
    assert list(model.feature_names_in_) == list(model.result_.feature_names) == list(X.columns)
    search = GridSearchCV(am.SparsePCA(random_state=0), {"n_nonzero": [1, 5, 20]}).fit(A)
    assert search.best_params_ == {"n_nonzero": 20}


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, da.from_array, pd.DataFrame])
def test_scores_agree_with_each_other_and_with_numpy(kind):
    model = am.SparsePCA(3, n_nonzero=5, scale=True, random_state=0)
    scores = np.asarray(model.fit_transform(kind(A)))
    np.testing.assert_allclose(scores, (A - A.mean(0)) / A.std(0, ddof=1) @ model.components_.T)
    np.testing.assert_allclose(model.transform(kind(A[7:8])), scores[7:8])
    np.testing.assert_allclose(model.transform(model.inverse_transform(scores)), scores)
    assert model.score(kind(A)) == pytest.approx(model.explained_variance_ratio_.sum())


def test_dask_scores_are_lazy_and_read_only_what_the_support_touches():
    model = am.SparsePCA(2, n_nonzero=2, random_state=0).fit(A)
    stored, reads = counted(A, (25, 4))
    scores = model.transform(da.from_zarr(stored))
    assert (scores.chunks, reads) == (((25, 25, 10), (2,)), [])
    np.testing.assert_allclose(scores.compute(), model.transform(A))
    assert len(reads) == 3 * len(set(model.result_.components.indices // 4))


def test_columns_are_matched_by_name():
    frame = pd.DataFrame(A, columns=[f"c{j}" for j in range(40)], index=range(100, 160))
    result = am.solve(frame, n_nonzero=3, random_state=0)
    pd.testing.assert_frame_equal(result.transform(frame.iloc[:, ::-1]), result.transform(frame))
    assert result.transform(frame).index.equals(frame.index)
    with pytest.raises(ValueError, match="no column 'c"):
        result.transform(frame.drop(columns=result.to_frame()["name"][0]))
    with pytest.raises(ValueError, match="39 columns"):
        result.transform(A[:, 1:])
    with pytest.raises(ValueError, match="holds NaN"):
        result.transform(A * np.nan)
