"""The weights that mix fastest. Boyd, Diaconis and Xiao, SIAM Review 46, 2004.

Among symmetric, non-negative W on a graph, they have the least ‖W − 11ᵀ/n‖₂. That norm is not smooth, so
L-BFGS-B minimizes the soft maximum s·log Σ(exp(λ/s) + exp(−λ/s)) over the eigenvalues λ, for a falling s.
An augmented Lagrangian keeps each W_ii from going below 0.
"""

import numpy as np

from agents import Vector
from agents.vectors import Indices

_SOFTNESS = np.geomspace(1e-1, 1e-5, 9)
"""The values of s, as shares of the present spectral gap."""
_STEPS = 400


def fastest(n: int, edges: Indices, start: Vector) -> Vector:
    """One weight for each edge, from a first guess."""
    from scipy.optimize import minimize

    i, j = edges.T

    def excess(w: Vector) -> Vector:
        """−W_ii."""
        return np.bincount(i, w, n) + np.bincount(j, w, n) - 1.0

    def centred(w: Vector) -> Vector:
        W = np.diag(-excess(w))
        W[i, j] = W[j, i] = w
        return W - 1 / n

    def norm(w: Vector) -> float:
        return float(np.abs(np.linalg.eigvalsh(centred(w))).max())

    def loss(w: Vector, s: float, gap: float, prices: Vector, stiffness: float) -> tuple[float, Vector]:
        values, vectors = np.linalg.eigh(centred(w))
        top = np.abs(values).max()
        up, down = np.exp((values - top) / s), np.exp((-values - top) / s)
        total = up.sum() + down.sum()
        slopes = (vectors * ((up - down) / total)) @ vectors.T
        gradient = 2 * slopes[i, j] - slopes[i, i] - slopes[j, j]
        pressure = np.maximum(prices + stiffness * excess(w), 0)
        value = (top - 1 + s * np.log(total)) / gap + pressure @ pressure / (2 * stiffness)
        return value, gradient / gap + pressure[i] + pressure[j]

    best, w, prices = start, start, np.zeros(n)
    for softness in _SOFTNESS:
        gap, stiffness = 1 - norm(best), 1 / (n * softness)
        options = {"maxiter": _STEPS, "ftol": 1e-14, "gtol": 1e-10, "maxcor": 20}
        arguments = softness * gap, gap, prices, stiffness
        w = minimize(loss, w, arguments, "L-BFGS-B", True, bounds=[(0, 1)] * len(w), options=options).x
        prices = np.maximum(prices + stiffness * excess(w), 0)
        over = 1 + np.maximum(excess(w), 0)
        best = min(best, w / np.maximum(over[i], over[j]), key=norm)
    return best
