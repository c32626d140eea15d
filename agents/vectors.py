"""Linear algebra that reads the same for one node's vector (p) and for all nodes' (n × p)."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Scalar: TypeAlias = Any
"""A float on one node; an n × 1 column where one program stands for all nodes."""
Indices: TypeAlias = NDArray[np.int64]
Solver: TypeAlias = Callable[[Vector], Vector]
WIDE = 1000
"""Above this many dimensions, the built-in costs solve with their Hessians without forming them."""


def inner(u: Vector, v: Vector) -> Vector:
    """Inner products along the last axis."""
    result: Vector = np.einsum("...i,...i->...", u, v)
    return result


def product(matrix: Any, x: Vector) -> Vector:
    """Each matrix times its vector. `x` may have one more leading axis than `matrix` asks for."""
    if type(matrix) is not np.ndarray:  # but sparse
        return (matrix @ x.T).T  # type: ignore[no-any-return]
    if matrix.ndim == 2:
        return x.dot(matrix.T)  # type: ignore[no-any-return]
    if x.ndim == 2:
        return np.matmul(matrix, x[..., None])[..., 0]  # type: ignore[no-any-return]
    # Many iterates of all nodes: one matrix product a node, not one a node and iterate.
    return (x.swapaxes(0, 1) @ matrix.swapaxes(1, 2)).swapaxes(0, 1)


def shifted_solver(hessian: Vector, scale: Scalar, shift: Scalar) -> Solver:
    """v ↦ (scale·hessian + shift·I)⁻¹v."""
    matrix = np.asarray(scale)[..., None] * hessian
    np.einsum("...ii->...i", matrix)[...] += shift
    inverse = np.linalg.inv(matrix)
    return inverse.dot if inverse.ndim == 2 else lambda v: product(inverse, v)
