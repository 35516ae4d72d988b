"""Many small matrices at once. Their rows and columns are the first two axes.

numpy's own routines loop over the matrices, and raise where one fails. These give nan for it.
They also take one matrix of traced values.
"""

import numpy as np

from stochexp_cli.numeric.evaluator import Array


def times(matrix: Array, vector: Array) -> Array:
    return np.asarray(np.einsum("ij...,j...->i...", matrix, vector))


def composed(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ij...,jk...->ik...", left, right))


def transposed(matrix: Array) -> Array:
    return matrix.swapaxes(0, 1)


def cholesky(matrix: Array) -> Array:
    root = np.zeros(matrix.shape, matrix.dtype)
    for j in range(len(matrix)):
        column = matrix[j:, j] - sum(root[j:, k] * root[j, k] for k in range(j))
        root[j:, j] = column / np.sqrt(column[0])
    return root


def solved(root: Array, right: Array) -> Array:
    """For a lower triangular matrix, and a vector or a matrix on the right."""
    rows: list[Array] = []
    for i, row in enumerate(right):
        rows.append((row - sum(root[i, k] * rows[k] for k in range(i))) / root[i, i])
    return np.array(rows)


def diagonal(matrix: Array) -> Array:
    return np.asarray(np.einsum("ii...->i...", matrix))


def log_normal(root: Array, whitened: Array) -> Array:
    """The log density, from the covariance's Cholesky factor and the error solved by it."""
    terms = whitened**2 / 2 + np.log(np.sqrt(2 * np.pi) * diagonal(root))
    return np.asarray(-terms.sum(axis=0))
