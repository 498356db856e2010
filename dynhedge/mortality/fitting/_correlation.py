"""The correlation of past shocks, and the matrix that gives it to new ones."""

from collections.abc import Sequence

import numpy as np

from dynhedge._base.types import Floats


def correlation_of(histories: Sequence[Floats]) -> Floats:
    """Return the correlation matrix of some series that all end together.

    It is taken over their last values, as many as the shortest has. A series that does not vary is
    uncorrelated with the others.
    """
    shared_length = min(len(history) for history in histories)
    if shared_length < 2:
        return np.eye(len(histories))

    shared = [history[len(history) - shared_length :] for history in histories]
    covariance = np.atleast_2d(np.cov(shared))
    deviations = np.sqrt(np.diag(covariance))
    scales = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)
    correlation = covariance * np.outer(scales, scales)
    np.fill_diagonal(correlation, 1)
    return correlation


def symmetric_root(matrix: Floats) -> Floats:
    """Return the symmetric R with R R = matrix. Unlike Cholesky's, it serves singular ones too."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    roots = np.sqrt(np.maximum(eigenvalues, 0))
    return (eigenvectors * roots) @ eigenvectors.T
