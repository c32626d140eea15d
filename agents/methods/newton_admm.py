import itertools
from collections.abc import Generator
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Gt, Le

from agents import Assumption, Method, Node, Packed, Program, Vector
from agents.curvature import filled, stretch, symmetric, triangle
from agents.requests import Request


class NewtonADMM(Method):
    """Relaxed ADMM with the curvature as its metric, so that c has no unit; `c: auto` needs no tuning.

    In iterations 1, 4, 16, …, neighbours exchange their Hessians, set R_ij = c(H_i + H_j)/2, and add
    (R_ij − R_ij⁻)x_i to z_ij. Each iteration takes one Newton step on f_i(x) + Σ_j (½xᵀR_ij x − xᵀz_ij),
    halved until that falls. Neighbour j gets q_ij = 2R_ij x_i⁺ − z_ij, and z_ij moves towards q_ji by the
    share `relax`. Matrix penalties are a known idea. This form has no proof.

    With `c: auto`, c·H_i becomes √t·H_i/d_i. An H_i that has changed by less than the factor `resend` is not
    sent again. A node with no curvature takes the mean of what its neighbours last sent.
    """

    c: Annotated[float, Gt(0), "auto"] = 2.0
    relax: Annotated[float, Gt(0), Le(1)] = 0.9
    resend: Annotated[float, Ge(1)] = 1.0

    title = "Newton ADMM"
    exact = True
    tolerates_stale = True
    assumes = ("undirected", "fixed")

    def needs(self) -> dict[Assumption, str]:
        return dict.fromkeys(("undirected", "fixed"), "the two ends of each link agree on a metric")

    def _longest_message(self, dimension: int) -> int:
        return dimension * (dimension + 1) // 2

    def run(self, node: Node) -> Program:
        x, relax, due = node.x0, self.relax, 1
        known: dict[int, Vector] = {}
        R = dict.fromkeys(node.neighbours, np.zeros((len(x), len(x))))
        z = dict.fromkeys(node.neighbours, 0 * x)
        for t in itertools.count(1):
            H = node.cost.hessian(x)
            if t == due:
                known = yield from self._share(node, x, H, known)
                c = max(t, 4) ** 0.5 if isinstance(self.c, str) else self.c
                metrics = {j: c * (known[node.id] + known[j]) / 2 for j in R}
                z = {j: z[j] + (metrics[j] - R[j]) @ x for j in R}
                R, total, due = metrics, sum(metrics.values(), 0 * H), 4 * due
            pull = total @ x - sum(z.values(), 0 * x)
            x = _damped_step(node, x, H if R else filled(H, None), total, pull)
            heard = yield node.exchange("q", {j: 2 * R[j] @ x - z[j] for j in R})
            for j in R:
                if j in heard:
                    z[j] = (1 - relax) * z[j] + relax * heard[j]
            yield node.report(x)

    def _share(
        self, node: Node, x: Vector, H: Vector, known: dict[int, Vector]
    ) -> Generator[Request, Any, dict[int, Vector]]:
        """The matrices of this node and its neighbours, as they all now have them."""
        own = filled(H, getattr(node.cost, "samples", 0))
        if not H.any():  # a slope with no curvature would make the first steps endless
            own = own + np.eye(len(x)) * node.norm(node.cost.gradient(x)) / (1 + node.norm(x))
        if isinstance(self.c, str):
            own = own / max(node.degree, 1)
        if known and node.neighbours and not H.any():
            own = np.mean([known[j] for j in node.neighbours], axis=0)
        if known and self.resend > 1 and stretch(known[node.id], own) < self.resend:
            own, message = known[node.id], None
        else:
            # Packed, since a link's codec would leave the two ends with different metrics.
            numbers = triangle(own)
            own, message = symmetric(numbers), Packed(numbers, numbers.nbytes)
        heard = yield node.exchange("H", message, reliable=True)
        return {node.id: own} | {j: symmetric(heard[j]) for j in node.neighbours}


def _damped_step(node: Node, x: Vector, H: Vector, total: Vector, pull: Vector) -> Vector:
    """On f(x + d) + pullᵀd + ½dᵀ·total·d. A quadratic takes the whole step."""
    g, level = node.cost.gradient(x) + pull, node.cost.value(x)
    d = -np.linalg.solve(H + total, g)
    while d @ d > 1e-14 * (x @ x) and np.isfinite(d @ d):  # below that, rounding hides the fall
        change = node.cost.value(x + d) - level + d @ (pull + total @ d / 2)
        if change <= g @ d / 4 + 1e-12 * abs(level):
            break
        d = d / 2
    return np.asarray(x + d)
