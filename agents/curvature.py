"""Hessians as nodes send them to each other."""

import math

import numpy as np

from agents.vectors import Vector

_ROUNDING = 1e-12
_FLAT = 1e-30
"""For a node with no curvature at all: too little to count beside any other."""
_FILL = 0.2
"""Of the least curvature that a node has seen, what it assumes in the directions that it has not."""


def triangle(matrix: Vector) -> Vector:
    """The p(p + 1)/2 numbers of a symmetric matrix."""
    return matrix[np.triu_indices(len(matrix))]


def symmetric(numbers: Vector) -> Vector:
    """The matrix of a `triangle`."""
    p = math.isqrt(2 * len(numbers))
    matrix, (rows, columns) = np.empty((p, p)), np.triu_indices(p)
    matrix[rows, columns] = matrix[columns, rows] = numbers
    return matrix


def units(hessian: Vector) -> Vector:
    """For each coordinate, the root of its curvature, or where it has none, that of a usual one."""
    diagonal = np.abs(hessian.diagonal())
    usual = np.exp(np.log(diagonal[diagonal > 0]).mean()) if diagonal.any() else 1
    return np.sqrt(np.where(diagonal > 0, diagonal, usual))


def filled(hessian: Vector, samples: object) -> Vector:
    """A positive definite matrix: the Hessian itself, unless it is singular or has fewer samples than rows.

    What those samples do not span has only the curvature of the regularization, though other nodes' samples
    may well give it more. So it gets a share of the least curvature that the samples give. The regularization
    is set aside for that, or on raw data it would pass for the curvature of features with small values.
    """
    if not hessian.any():
        return _FLAT * np.eye(len(hessian))
    if isinstance(samples, int | np.integer) and 0 < samples < len(hessian):
        ridge = max(np.linalg.eigvalsh(hessian)[0], 0)
        # A feature that these samples lack is left with rounding errors, which are no curvature.
        is_seen = hessian.diagonal() - ridge > 1e-15 * hessian.trace()
        if is_seen.any():
            of_the_samples = (hessian - ridge * np.eye(len(hessian))) * np.outer(is_seen, is_seen)
            hessian = hessian + _fill(of_the_samples, int(samples))
    return hessian + _fill(hessian, len(hessian))


def _fill(matrix: Vector, rank: int) -> Vector:
    """What lifts the eigenvalues past this rank, and those near 0, with all coordinates scaled alike."""
    scale = np.outer(size := units(matrix), size)
    values, vectors = np.linalg.eigh(matrix / scale)
    seen = min(int((values > _ROUNDING).sum()), rank)
    least = _FILL * values[-seen] if seen else 1.0
    lift: Vector = scale * ((vectors * np.maximum(least - values, 0)) @ vectors.T)
    return lift


def stretch(old: Vector, new: Vector) -> float:
    """The greatest factor by which two positive definite matrices differ in any direction."""
    size = np.outer(units(old), units(old))
    ratios = np.abs(np.linalg.eigvals(np.linalg.solve(old / size, new / size)))
    return float(max(ratios.max(), 1 / ratios.min()))
