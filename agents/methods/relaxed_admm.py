from typing import Annotated

from annotated_types import Gt, Le

from agents import Method, Node, Program


class RelaxedADMM(Method):
    """ADMM by relaxed Peaceman–Rachford splitting, with one z_ij for each neighbour, from 2c·x_i⁰.

    x_i⁺ minimizes f_i(x) − xᵀΣ_j z_ij + c·d_i‖x‖². Neighbour j gets its own q_ij = 4c·x_i⁺ − z_ij, and
    z_ij⁺ = (1 − relax)z_ij + relax·q_ji. When no new q_ji has come, z_ij stays, so loss and delay only
    slow it. With relax ½ and x⁰ = 0 it is ADMM. Bastianello, Carli, Schenato and Todescato, arXiv 1901.09252.
    """

    c: Annotated[float, Gt(0)]
    relax: Annotated[float, Gt(0), Le(1)] = 0.9

    title = "Relaxed ADMM"
    exact = True
    tolerates_stale = True

    def run(self, node: Node) -> Program:
        x, c, relax = node.x0, self.c, self.relax
        z = dict.fromkeys(node.neighbours, 2 * c * x)
        shift = 2 * c * max(node.degree, 1)
        while True:
            x = node.cost.prox(sum(z.values(), 0 * x) / shift if z else x, shift)  # alone, a proximal step
            heard = yield node.exchange("q", {j: 4 * c * x - z[j] for j in z})
            for j in z:
                if j in heard:
                    z[j] = (1 - relax) * z[j] + relax * heard[j]
            yield node.report(x)
