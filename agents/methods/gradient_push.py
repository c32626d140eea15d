import itertools
from typing import Annotated

import numpy as np
from annotated_types import Ge

from agents import Method, Node, Program


class GradientPush(Method):
    """Gradient steps on push-sum: u ← C(u − αg/t^decay), v ← Cv, x = u/v, from u = x⁰ and v = 1.

    C has each node split evenly between itself and those that it sends to. u and v travel as one message.
    With no costs, it is push-sum. Assran, Loizou, Ballas and Rabbat, arXiv 1811.10792.
    """

    alpha: Annotated[float, Ge(0)]
    decay: Annotated[float, Ge(0)] = 0.0

    title = "Gradient push"
    assumes = ()
    pushes_shares = True

    def run(self, node: Node) -> Program:
        x = u = node.x0
        v = np.ones_like(x[..., :1])
        for t in itertools.count(1):
            u = u - self.alpha * t**-self.decay * node.cost.gradient(x)
            share = np.concatenate([u, v], axis=-1) / (1 + node.degree)
            heard = yield node.exchange("uv", share)
            total = share + heard.sum()
            u, v = total[..., :-1], total[..., -1:]
            x = u / v
            yield node.report(x)
