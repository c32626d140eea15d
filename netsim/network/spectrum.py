"""The eigenvalues of a symmetric W that accelerated methods need, on graphs of any size."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

DENSE = 1000
"""Nodes up to which all eigenvalues are cheap."""
_RESTARTS = 30


class Spectrum:
    def __init__(self, laplacian: Any) -> None:
        """`laplacian` is I − W, as a sparse matrix."""
        self._laplacian = laplacian
        self._n: int = laplacian.shape[0]

    @cached_property
    def second(self) -> float:
        """λ₂, the second greatest eigenvalue of W."""
        return 1 - float(self._all[1] if self._n <= DENSE else self._at_the_end("SA", 2, -1e-14).max())

    @cached_property
    def least(self) -> float:
        if self._n <= DENSE:
            return 1 - float(self._all[-1])
        bound = 2 * self._laplacian.diagonal().max()  # by Gershgorin's discs
        return 1 - float(self._at_the_end("LA", 1, bound + 1e-14)[0])

    @cached_property
    def _all(self) -> Any:
        return np.linalg.eigvalsh(self._laplacian.toarray())

    def _at_the_end(self, which: Any, count: int, beyond: float) -> Any:
        """The Laplacian's smallest or largest eigenvalues. `beyond` lies just past that end of the spectrum.

        Lanczos's method is quick on well-connected graphs. It fails on long thin ones, whose eigenvalues
        crowd at both ends. But those have small sparse factors, so their matrix is shifted and inverted.
        """
        from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh, splu

        matrix, start = self._laplacian, np.cos(np.arange(self._n) ** 2.0)
        try:
            # Plus I, since the tolerance is relative and the smallest eigenvalue is 0.
            raised = matrix + sparse.eye_array(self._n)
            return eigsh(raised, count, which=which, v0=start, ncv=60, maxiter=_RESTARTS, tol=1e-10)[0] - 1
        except ArpackNoConvergence:
            shifted = sparse.csc_matrix(matrix - beyond * sparse.eye_array(self._n))
            factors = splu(shifted, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            inverse = LinearOperator(matrix.shape, factors.solve, dtype=float)
            return eigsh(matrix, count, sigma=beyond, OPinv=inverse, v0=start, ncv=60, tol=1e-8)[0]
