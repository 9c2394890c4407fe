"""Which of the sketch's ends go on to the copy."""

from types import SimpleNamespace

import numpy as np
import pytest

from am24_dask.core.sparsity import L0Constraint
from am24_dask.core.variances import Variance
from am24_dask.search.carrying import carried
from am24_dask.search.problem import Problem
from am24_dask.search.starts import Start


@pytest.mark.parametrize(("correlation", "targets"), [(0.5, [0, 1]), (0.0, [0])])
def test_a_rival_that_may_run_into_the_leader_is_carried_again(correlation, targets):
    """Each end is one column. Column 1 is a rival of the first leader, and of the second."""
    shared = correlation * 90**0.5
    C = np.array([[10, shared, 0], [shared, 9, 0], [0, 0, 7 if correlation else 9.5]])

    def score_products(x):
        dense = x.to_matrix(3).toarray()
        return dense @ C @ dense.T

    matrix = SimpleNamespace(
        score_products=score_products, variance=Variance.L2, columns=SimpleNamespace(n_rows=9)
    )
    request = SimpleNamespace(
        problems=[Problem(L0Constraint(1), False, 1e-6, 10)] * 2,
        options=SimpleNamespace(deflation="schur"),
        done=[],
        chained=True,
    )
    a, b, c = (Start.at((np.array([j]), np.ones(1)), j, j // 2)._replace(norm=1) for j in range(3))
    ends = carried(matrix, request, [[a, b], [c]])
    assert [end.target for end in ends if end.columns[0] == 1] == targets
