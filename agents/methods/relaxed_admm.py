from typing import Annotated

import numpy as np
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
    proximal = True
    tolerates_stale = True
    assumes = ("undirected",)

    def run(self, node: Node) -> Program:
        x, c, relax = node.x0, self.c, self.relax
        z = node.per_neighbour(2 * c * x)
        while True:
            z = z.with_default(2 * c * x)  # a schedule brings the neighbours one by one
            shift = 2 * c * np.maximum(z.count, 1)
            centre = np.where(z.count, z.sum() / shift, x)  # alone, it takes a proximal step
            x = node.cost.prox(centre, shift, start=x)
            heard = yield node.exchange("q", 4 * c * x - z)
            z |= (1 - relax) * z + relax * heard.per_neighbour()
            yield node.report(x)
