"""Whether a matrix that was given as a covariance matrix can be one."""

import numpy as np

from ..support.importing import linalg
from ..support.notices import notice
from .arrays import Floats
from .moments import NonFiniteError

_LARGEST_CHECKED = 2048  # columns, for positive semidefiniteness
_SLIGHTLY = 0.5  # of the largest eigenvalue; symmetric noise, or a matrix of distances, is beyond


def not_a_covariance(cause: str) -> ValueError:
    return ValueError(f"a covariance matrix {cause}; leave out covariance if it holds samples")


def check_covariance(gram: Floats) -> bool:
    """Returns whether it is positive semidefinite."""
    if not np.isfinite(gram).all():
        raise NonFiniteError(int(np.isfinite(gram).all(axis=0).argmin()))
    largest = np.abs(gram).max()
    if np.abs(gram - gram.T).max() > 1e-6 * largest:
        raise not_a_covariance("is symmetric, but this one is not")
    indefinite = np.diag(gram).min() < 0 or largest > np.diag(gram).max() * 1.5
    if not indefinite and len(gram) <= _LARGEST_CHECKED and not _has_cholesky(gram, 1e-6 * largest):
        spectrum = linalg.eigvalsh(gram)
        indefinite = spectrum[0] < -_SLIGHTLY * spectrum[-1]
        if not indefinite and spectrum[0] < -1e-6 * spectrum[-1]:
            notice(
                f"the covariance matrix has a negative eigenvalue, {spectrum[0]:.2g} beside a "
                f"largest of {spectrum[-1]:.3g}, as rounding or pairwise-complete data give; it is "
                "solved as it is, and shares of the variance may add up to over 100%"
            )
            return False
    if indefinite:
        raise not_a_covariance("has no negative eigenvalues, but this one has large ones")
    return True


def _has_cholesky(gram: Floats, shift: float) -> bool:
    """Ten times as quick as the eigenvalues."""
    return not linalg.lapack.dpotrf(gram + shift * np.eye(len(gram)))[1]
