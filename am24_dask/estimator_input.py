"""What the scikit-learn estimators share: how their input is checked."""

from typing import Any

import dask
import numpy as np

from .fitted import Fitted
from .io.opening import is_path, open_matrix
from .io.readers.objects import is_frame
from .support.extras import require

require("sklearn", "sklearn")

from sklearn.utils.validation import validate_data  # noqa: E402

_LAZY_LIBRARIES = "am24_dask", "anndata", "cupy", "cupyx", "h5py", "netCDF4", "xarray", "zarr"


def validated(estimator: Any, X: Any, fewest_rows_to_fit: int | None = None) -> Any:
    """For a fit, if that number is given."""
    if is_ours_to_check(X):
        return X
    reset = fewest_rows_to_fit is not None
    if isinstance(X, np.ma.MaskedArray):  # scikit-learn would drop the mask
        X = open_matrix(X)._array
    if is_frame(X):  # and it would drop labels that are not text
        validate_data(estimator, X, reset=reset, skip_check_array=True)
        return X
    return validate_data(
        estimator,
        X,
        reset=reset,
        accept_sparse=True,
        ensure_all_finite="allow-nan" if estimator.missing == "mean" else True,
        ensure_min_samples=fewest_rows_to_fit or 1,
    )


def note_columns(estimator: Any, X: Any, fitted: Fitted) -> None:
    """Their number and names, where scikit-learn has not seen them."""
    if is_ours_to_check(X):
        chosen, names = fitted._provenance.columns, fitted.feature_names
        estimator.n_features_in_ = len(fitted.mean if chosen is None else chosen)
        estimator.__dict__.pop("feature_names_in_", None)
        if names is not None and chosen is None:
            estimator.feature_names_in_ = names


def is_ours_to_check(X: Any) -> bool:
    """What scikit-learn would pull into memory."""
    library = type(X).__module__.split(".")[0]
    return is_path(X) or dask.is_dask_collection(X) or library in _LAZY_LIBRARIES
