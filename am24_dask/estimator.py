"""The scikit-learn estimator."""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np

from .estimator_input import note_columns, validated
from .io.dataset import Dataset
from .io.results.scores import project
from .io.side_data import row_weights
from .run.totals import sum_of_squares
from .search.options import Options, column_names
from .solver import solve
from .support.extras import require
from .support.files import PathLike
from .support.notices import notice

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted  # noqa: E402


class SparsePCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Sparse PCA with an exact number of nonzero loadings. The parameters are those of `solve`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        A column that was not kept, as by ``highly_variable``, has loadings and a mean of 0.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components,)
        Adjusted for the overlap between components.
    mean_, scale_ : ndarray of shape (n_features,)
    n_components_, n_iter_ : int
    result_ : Result

    Examples
    --------
    >>> model = am.SparsePCA(2, n_nonzero=4, scale=True)
    >>> model.fit_transform(wine).shape
    (178, 2)
    """

    def __init__(
        self,
        n_components: int | float | str = Options.n_components,
        *,
        n_nonzero: int | Sequence[int] | str | None = None,
        formulation: str | int = Options.formulation,
        gamma: float | Sequence[float] | None = None,
        deflation: str = Options.deflation,
        center: bool = Options.center,
        scale: bool | str = Options.scale,
        method: str = Options.method,
        n_starts: int | None = None,
        strategy: str = Options.strategy,
        batch_size: int | None = None,
        init: Any = None,
        max_iter: int = Options.max_iter,
        tol: float = Options.tol,
        random_state: Any = None,
        nonnegative: bool = Options.nonnegative,
        missing: str = Options.missing,
        device: str | None = None,
        progress: bool | None = None,
        joint: bool = Options.joint,
        orthogonal: bool = Options.orthogonal,
        prove: float | None = None,
        sample_weight: Any = None,
        feature_weight: Any = None,
        covariates: Any = None,
        missing_value: float | Sequence[float] | None = None,
        cache: PathLike | None = None,
        include: Any = None,
        normalize_total: float | None = None,
        log1p: bool = False,
        highly_variable: int | None = None,
        min_maf: float | None = None,
        autosomes: bool = False,
    ) -> None:
        self.n_components = n_components
        self.n_nonzero = n_nonzero
        self.formulation = formulation
        self.gamma = gamma
        self.deflation = deflation
        self.center = center
        self.scale = scale
        self.method = method
        self.n_starts = n_starts
        self.strategy = strategy
        self.batch_size = batch_size
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.nonnegative = nonnegative
        self.missing = missing
        self.device = device
        self.progress = progress
        self.joint = joint
        self.orthogonal = orthogonal
        self.prove = prove
        self.sample_weight = sample_weight
        self.feature_weight = feature_weight
        self.covariates = covariates
        self.missing_value = missing_value
        self.cache = cache
        self.include = include
        self.normalize_total = normalize_total
        self.log1p = log1p
        self.highly_variable = highly_variable
        self.min_maf = min_maf
        self.autosomes = autosomes

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the newer parameters."""
        super().__setstate__(type(self)().get_params() | state)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "SparsePCA":
        """Returns the estimator. ``sample_weight``, unlike the parameter, follows a split's
        rows.
        """
        options = self.get_params() | (
            {} if sample_weight is None else {"sample_weight": sample_weight}
        )
        # What is passed counts as chosen, and would silence the hint about it.
        options = {
            name: value
            for name, value in options.items()
            if value is not False or name not in ("scale", "log1p")
        }
        self.result_ = result = solve(validated(self, X, 2), **options)
        note_columns(self, X, result)
        # Its arrays line up with the columns of X, also if only some of those were kept.
        self.components_ = self._widened(result.components.toarray())
        self.explained_variance_ = result.explained_variance
        self.explained_variance_ratio_ = result.explained_variance_ratio
        self.mean_, self.scale_ = self._widened(result.mean), self._widened(result.scale, 1.0)
        self.n_components_ = self._n_features_out = len(result.objective)
        self.n_iter_ = max(1, int(result.starts["iterations"].max()))
        return self

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit, and return the scores, with the covariates of these rows taken out."""
        covariates = None if column_names(self.covariates) else self.covariates
        return self.fit(X, y, sample_weight).transform(X, covariates=covariates)

    def transform(self, X: Any, covariates: Any = None) -> Any:
        """The scores. Those of a Dask collection are a lazy Dask array."""
        check_is_fitted(self)
        scores = self._project(X, covariates)[1]
        return scores if dask.is_dask_collection(X) else np.asarray(scores)

    def inverse_transform(self, X: Any, fitted_to: Any = None) -> Any:
        """The samples that these scores stand for; see `Result.inverse_transform`."""
        check_is_fitted(self)
        scores = X if dask.is_dask_collection(X) else check_array(X)
        return self._widened(self.result_.inverse_transform(scores, fitted_to=fitted_to))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The share of the variance of X, about the fitted mean, that the components explain.

        It is adjusted for overlap, and on the training data equals the sum of
        ``explained_variance_ratio_``. Without ``sample_weight``, the parameter of that name counts
        if it names a column, or if X has the rows that were fitted.
        """
        check_is_fitted(self)
        if self.covariates is not None:
            raise ValueError(
                "score does not take covariates out of the total; use path(..., folds=5)"
            )
        (data, scores), model = self._project(X), self.result_._model()
        weights = self._weights_of(data, sample_weight)
        scores = np.asarray(scores) * (1 if weights is None else np.sqrt(weights)[:, None])
        explained = np.sum(np.diag(np.linalg.qr(scores, mode="r")) ** 2)
        data, order = model.features.open_all(data, {})
        fill = None if model.fill is None else model.fill[order]
        squares = sum_of_squares(data._array, model.mean[order], fill, weights)
        total = squares @ model.scale[order] ** -2.0
        return float(explained / total) if total else 0.0

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "mean"
        return tags

    def _widened(self, values: Any, fill: float = 0.0) -> Any:
        if (chosen := self.result_._provenance.columns) is None:
            return values
        return np.where(chosen, values[..., np.cumsum(chosen) - 1], fill)

    def _weights_of(self, data: Dataset, given: Any) -> Any:
        if given is not None or isinstance(self.sample_weight, str):
            return row_weights(self.sample_weight if given is None else given, data)
        if self.sample_weight is None:
            return None
        fitted, names = self.result_._side.sample_weight, self.result_.row_names
        is_unlike = not (
            names is None or data.row_names is None or np.array_equal(names, data.row_names)
        )
        if fitted is not None and len(fitted) == data.shape[0] and not is_unlike:
            return fitted
        notice("the fit's weights are of other rows, so these count alike; give score its own")
        return None

    def _project(self, X: Any, covariates: Any = None) -> tuple[Dataset, Any]:
        return project(self.result_._model(), validated(self, X), {"covariates": covariates})
