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

    What those samples do not span has at most the curvature of the regularization, though other nodes'
    samples may well give it more. Eigenvalues are compared with all coordinates scaled alike.
    """
    if not hessian.any():
        return _FLAT * np.eye(len(hessian))
    scale = np.outer(size := units(hessian), size)
    values, vectors = np.linalg.eigh(hessian / scale)
    seen = int((values > _ROUNDING).sum())
    if isinstance(samples, int | np.integer) and samples > 0:
        seen = min(seen, int(samples))
    least = _FILL * values[-seen] if seen else 1.0
    lifted: Vector = hessian + scale * ((vectors * np.maximum(least - values, 0)) @ vectors.T)
    return lifted


def stretch(old: Vector, new: Vector) -> float:
    """The greatest factor by which two positive definite matrices differ in any direction."""
    size = np.outer(units(old), units(old))
    ratios = np.abs(np.linalg.eigvals(np.linalg.solve(old / size, new / size)))
    return float(max(ratios.max(), 1 / ratios.min()))
