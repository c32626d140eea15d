"""The methods that `netsim calibrate` times. An iteration of each does a set amount of work and sending."""

import numpy as np

from agents import Federated, Method, Node, Packed, Program

_WARM_UP = 4


def _seconds(ends: list[float]) -> float:
    """The mean time of an iteration after the first few, from when each one ended."""
    return float(np.diff(ends[_WARM_UP:]).mean()) if len(ends) > _WARM_UP + 1 else 0.0


class Probe(Method):
    rounds: int = 1
    numbers: int = 1
    gradient: int = 0
    hessian: int = 0
    value: int = 0

    proximal = True
    tolerates_stale = True
    assumes = ()

    def work(self, node: Node) -> None:
        x = node.x0 + 0.01  # arithmetic on zeros can be quicker
        for _ in range(self.gradient):
            node.cost.gradient(x)
        for _ in range(self.hessian):
            node.cost.hessian_solver(x, 1.0, 1.0)(x + 1)
        for _ in range(self.value):
            node.cost.value(x)

    def payload(self) -> Packed:
        """Packed, so that no codec changes its size."""
        return Packed(np.zeros(self.numbers), 8 * self.numbers)

    def run(self, node: Node) -> Program:
        payload, ends = self.payload(), []
        while True:
            self.work(node)
            for k in range(self.rounds):
                yield node.exchange("probe", payload, k)
            ends.append(node.now)
            yield node.report(node.x0, seconds=_seconds(ends))


class ServerProbe(Federated, Probe):
    """Each of its rounds crosses a link twice."""

    proximal = True

    def server(self, node: Node) -> Program:
        payload, ends = self.payload(), []
        while True:
            for _ in range(self.rounds):
                yield node.gather(node.neighbours, "probe", payload)
            ends.append(node.now)
            yield node.report(node.x0, seconds=_seconds(ends))

    def client(self, node: Node) -> Program:
        payload = self.payload()
        while True:
            for k in range(self.rounds):
                asked = yield node.receive("probe")
                if not k:
                    self.work(node)
                yield node.reply(asked, payload)
