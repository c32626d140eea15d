"""Chebyshev's acceleration of gossip. Scaman, Bach, Bubeck, Lee and Massoulié, arXiv 1702.08704."""

import math
from collections.abc import Generator
from typing import Any

from agents.constants import Constants
from agents.errors import ProgramError
from agents.node import Node
from agents.requests import Request
from agents.vectors import Vector


def mixing_condition(constants: Constants) -> float:
    """χ, the ratio of the greatest to the least non-zero eigenvalue of I − W."""
    return max((1 - constants.lambda_min) / (1 - constants.lambda_2), 1.0)


def usual_rounds(chi: float) -> int:
    """⌊√χ⌋, where rounding in χ does not take a whole root down."""
    return math.floor(math.sqrt(chi) + 1e-9)


def chebyshev_mix(
    node: Node, x: Vector, K: int | None = None, kind: str = "x"
) -> Generator[Request, Any, Vector]:
    """`v = yield from chebyshev_mix(node, x)` gets near the mean of all nodes' x in K exchanges.

    It applies the polynomial in W of degree K that keeps the mean and shrinks all else most: by the factor
    2q^K/(1 + q^2K), where q = (√χ − 1)/(√χ + 1) and χ = (1 − λ_min)/(1 − λ₂). K is ⌊√χ⌋ unless it is given.
    It reads both eigenvalues from `node.constants`.
    """
    if K is not None and K < 1:
        raise ProgramError(f"chebyshev_mix takes K of 1 or more, not {K}")
    if node.n == 1:
        return x
    a, b = 1 - node.constants.lambda_2, 1 - node.constants.lambda_min
    rho, omega, before = (b - a) / (b + a), 2.0, x
    for k in range(K or usual_rounds(mixing_condition(node.constants))):
        heard = yield node.exchange(kind, x, k)
        mixed = x - 2 / (a + b) * (x - heard.mix())
        if k:
            omega = 1 / (1 - rho**2 * omega / 4)
            mixed = omega * mixed + (1 - omega) * before
        before, x = x, mixed
    return x
