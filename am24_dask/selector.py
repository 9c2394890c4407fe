"""The scikit-learn selector."""

from dataclasses import replace
from typing import Any

import dask
import numpy as np

from .estimator_input import is_ours_to_check, note_columns, validated
from .io.alignment.names import exact_places
from .io.labels import as_names, names_at
from .io.results.scores import project
from .io.side_data import SideData
from .panels import FEWEST_ROWS, panel
from .search.options import Options
from .support.extras import require
from .support.files import PathLike

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted  # noqa: E402


class PanelSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Selects the columns of a `panel`, whose parameters it has. A y given to `fit` is the target.

    Attributes
    ----------
    panel_ : Panel
        Its ``columns`` are in their order of use, while `transform` keeps the order of X.
    support_ : ndarray of shape (n_features,)
        Whether each column is selected.

    Examples
    --------
    >>> am.PanelSelector(3, scale=True).fit_transform(wine, cultivar).shape
    (178, 3)
    """

    def __init__(
        self,
        n_columns: int,
        *,
        target: Any = None,
        keep: Any = None,
        sites: Any = None,
        folds: Any = None,
        scale: bool | str | None = None,
        missing: str = Options.missing,
        sample_weight: Any = None,
        feature_weight: Any = None,
        covariates: Any = None,
        random_state: Any = None,
        device: str | None = None,
        progress: bool | None = None,
        missing_value: Any = None,
        cache: PathLike | None = None,
        include: Any = None,
        normalize_total: float | None = None,
        log1p: bool = False,
        highly_variable: int | None = None,
        min_maf: float | None = None,
        autosomes: bool = False,
    ) -> None:
        self.n_columns = n_columns
        self.target = target
        self.keep = keep
        self.sites = sites
        self.folds = folds
        self.scale = scale
        self.missing = missing
        self.sample_weight = sample_weight
        self.feature_weight = feature_weight
        self.covariates = covariates
        self.random_state = random_state
        self.device = device
        self.progress = progress
        self.missing_value = missing_value
        self.cache = cache
        self.include = include
        self.normalize_total = normalize_total
        self.log1p = log1p
        self.highly_variable = highly_variable
        self.min_maf = min_maf
        self.autosomes = autosomes

    def fit(self, X: Any, y: Any = None) -> "PanelSelector":
        """Returns the selector. The parameter ``target``, if it is set, goes before y."""
        options = self.get_params() | ({"target": y} if self.target is None else {})
        if not self.log1p:  # what is passed counts as chosen, and would silence the hint about it
            del options["log1p"]
        self.panel_ = chosen = panel(validated(self, X, FEWEST_ROWS), **options)
        note_columns(self, X, chosen)
        places, kept = np.arange(self.n_features_in_), chosen._provenance.columns
        if hasattr(X, "columns") and not is_ours_to_check(X) and len(places) > len(chosen.mean):
            # Columns that hold the target, or no numbers, are no part of the matrix.
            places = exact_places(
                names_at(chosen.feature_names, np.arange(len(chosen.mean))), as_names(X.columns)
            )
        elif kept is not None:
            places = np.flatnonzero(kept)
        self.support_ = np.isin(np.arange(self.n_features_in_), places[chosen.columns])
        return self

    def transform(self, X: Any) -> Any:
        """The selected columns.

        Those of a file, an AnnData or a Dask collection are matched by identity, and come as the
        panel saw them: normalized, and with gaps filled. Those of a Dask collection stay lazy.
        """
        if not is_ours_to_check(X):
            return super().transform(X)
        check_is_fitted(self)
        chosen = self.panel_
        order = np.argsort(chosen.columns)
        model = chosen._model_for(X, np.eye(len(order))[order])
        unscaled = replace(model, scale=np.ones(len(model.mean)), side=SideData())
        values = project(unscaled, X, {})[1] + chosen.mean[chosen.columns[order]]
        return values if dask.is_dask_collection(X) else np.asarray(values)

    def _get_support_mask(self) -> Any:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "mean"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
