"""Methods with a server: one program for it, and one for its clients."""

from typing import Any, NoReturn

import numpy as np

from agents.cost import Cost
from agents.errors import ProgramError
from agents.method import Method
from agents.node import Node
from agents.requests import Program


class Federated(Method):
    """A method with a server, which has a link to each of the scenario's nodes and no cost of its own.

    Only the server reports, and each of its reports makes a row of the trace.
    """

    assumes = ()

    def server(self, node: Node) -> Program:
        """The server's program. Its id is `node.n`, and its `neighbours` are the clients."""
        raise NotImplementedError

    def client(self, node: Node) -> Program:
        """The program of each client. Its one neighbour is the server."""
        raise NotImplementedError

    def run(self, node: Node) -> Program:
        return self.server(node) if node.id == node.n else self.client(node)


def sample_size(fraction: float, clients: int) -> int:
    """That share of the clients, rounded, and at least one."""
    return max(1, round(fraction * clients))


class _InStar(Node):
    def exchange(self, *_: Any, **__: Any) -> NoReturn:
        raise ProgramError("a Federated method has no node.exchange; use gather, receive, reply and send")


class Server(_InStar):
    sampler: np.random.Generator
    """The stream for `sample`. It is apart from `rng`, so that all methods of a trial draw the same sets."""

    def sample(self, fraction: float) -> list[int]:
        if not 0 < fraction <= 1:
            raise ProgramError(f"node.sample takes a share above 0 and up to 1, not {fraction!r}")
        return sorted(self.sampler.choice(self.n, sample_size(fraction, self.n), replace=False).tolist())


class Client(_InStar):
    def report(self, *_: Any, **__: Any) -> NoReturn:
        raise ProgramError("only the server reports; a client answers it with node.reply or node.send")


class NoCost(Cost):
    """The server's."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise ProgramError("the server has no cost; ask the clients with node.gather")

    value = gradient = hessian = nonsmooth = shrink = _refuse
