"""The neighbours' vectors of one exchange, as a mailbox gathers them and a program reads them."""

from typing import Any, NoReturn

import numpy as np

from agents import Vector
from agents.requests import ProgramError
from netsim.network.network import Network

_FLOAT = np.dtype(np.float64)


class Neighbourhood:
    """Those whom a node hears, each at a place of its own, in the order of their ids."""

    def __init__(self, node: int, network: Network, length: int) -> None:
        span = slice(*network.topology.first_link[node : node + 2].tolist())
        self.places: dict[int, int] = {j: k for k, j in enumerate(network.topology.links[1][span].tolist())}
        self.weights: Vector = network.weights.links[span].copy()
        self.degree = degree = len(self.places)
        self.shapes: dict[int, tuple[int, ...]] = {8: (degree,)} | {8 * length: (degree, length)}
        """Of all their payloads together, by the bytes of one: a number, or a vector."""


class Inbox:
    """One exchange at one node, with a place for each neighbour. Once taken, it is the program's `Heard`."""

    __slots__ = ("around", "label", "last", "missing", "payloads", "shape", "stand_ins", "turn")

    shape: tuple[int, ...]

    def __init__(self, around: Neighbourhood, label: int) -> None:
        self.around = around
        self.label = label
        self.missing = degree = around.degree
        self.payloads = [b""] * degree
        self.last = -1.0
        self.turn = 0
        """With `last`, the moment of the latest arrival."""
        self.stand_ins = 0
        """How many of the vectors are older than those that were due."""

    # Sums run in the order of the neighbours' ids, never of arrival, so timing cannot change a bit.
    def weighted_sum(self) -> Any:
        return self.around.weights.dot(np.ndarray(self.shape, _FLOAT, b"".join(self.payloads)))

    def sum(self) -> Any:
        return np.add.reduce(np.ndarray(self.shape, _FLOAT, b"".join(self.payloads)))

    def __getitem__(self, neighbour: int) -> Any:
        places = self.around.places
        if neighbour not in places:
            raise ProgramError(f"node {neighbour!r} is not a neighbour; those are {list(places)}")
        return np.ndarray(self.shape[1:], _FLOAT, self.payloads[places[neighbour]]).copy()[()]

    def __iter__(self) -> NoReturn:
        raise ProgramError("loop over node.neighbours, and read heard[j]")
