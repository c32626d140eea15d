from agents.method import Method, Positive
from agents.node import Node
from agents.requests import Program


class Diffusion(Method):
    """Adapt-then-combine diffusion: x⁺ = W(x − α∇f(x)).

    Chen and Sayed, "Diffusion adaptation strategies for distributed optimization and learning over
    networks", 2012.
    """

    alpha: Positive

    eigenvalues_above = -1

    def run(self, node: Node) -> Program:
        x = node.x0
        while True:
            psi = x - self.alpha * node.cost.gradient(x)
            heard = yield node.exchange("psi", psi)
            x = node.self_weight * psi + heard.weighted_sum()
            yield node.report(x)
