"""The neighbours' arrays of one exchange, as a mailbox gathers them and a program reads them."""

import math
from typing import Any, NoReturn

import numpy as np

from agents import Vector
from agents.errors import ProgramError
from agents.payloads import Frozen, Shape
from agents.requests import Payload
from netsim.network.weights import Weights

_FLOAT = np.dtype(np.float64)


class Neighbourhood:
    """Those whom a node hears, each at a place of its own, in the order of their ids."""

    def __init__(self, node: int, weights: Weights, length: int) -> None:
        span = slice(*weights.topology.first_sender[node : node + 2].tolist())
        self.places: dict[int, int] = {j: k for k, j in enumerate(weights.topology.senders[span].tolist())}
        self.weights: Vector = weights.heard[span].copy()
        self.own_weight = float(weights.own[node])
        self.degree = len(self.places)
        self.vectors: Shape = (self.degree, length)
        """The shape of a p-vector from each."""

    def weight_of_each(self) -> dict[int, float]:
        return dict(zip(self.places, self.weights.tolist(), strict=True))


class Inbox:
    """One exchange at one node, with a place for each neighbour. Once taken, it is the program's `Heard`."""

    __slots__ = ("around", "label", "last", "missing", "old", "own", "payloads", "shape", "stand_ins", "turn")

    shape: Shape
    """Of all the arrays together."""
    own: Payload | None
    """What this node sent, or in its silence last sent."""

    def __init__(self, around: Neighbourhood, label: int) -> None:
        self.around = around
        self.label = label
        self.missing = degree = around.degree
        self.payloads: list[Any] = [None] * degree
        """The numbers, as `bytes`."""
        self.last = -1.0
        self.turn = 0
        """With `last`, the moment of the latest arrival."""
        self.old: tuple[int, ...] = ()
        """The places that have nothing new."""
        self.stand_ins = 0
        """How many of the arrays are older than those that were due."""

    # Sums run in the order of the neighbours' ids, never of arrival, so timing cannot change a bit.
    def weighted_sum(self) -> Any:
        shape = self.shape
        arrays = np.ndarray(shape, _FLOAT, b"".join(self.payloads))
        if len(shape) <= 2:
            return self.around.weights.dot(arrays)
        return self.around.weights.dot(arrays.reshape(shape[0], math.prod(shape[1:]))).reshape(shape[1:])

    def mix(self) -> Any:
        own = self.own
        if own is None:
            return self.weighted_sum()
        if isinstance(own, dict):
            raise ProgramError(
                "heard.mix() needs this node's own value, and a dict has one for each neighbour; "
                "write node.self_weight * v + heard.weighted_sum()"
            )
        numbers = own.numbers if isinstance(own, Frozen) else own
        return self.around.own_weight * np.ndarray(self.shape[1:], _FLOAT, numbers) + self.weighted_sum()

    def sum(self) -> Any:
        return np.add.reduce(np.ndarray(self.shape, _FLOAT, b"".join(self.payloads)))

    def __getitem__(self, neighbour: int) -> Any:
        return np.ndarray(self.shape[1:], _FLOAT, self.payloads[self._place(neighbour)]).copy()[()]

    def __contains__(self, neighbour: int) -> bool:
        return neighbour in self.around.places and self._place(neighbour) not in self.old

    def __iter__(self) -> NoReturn:
        raise ProgramError(
            "loop over node.neighbours, or on a directed graph node.senders, and read heard[j]"
        )

    def _place(self, neighbour: int) -> int:
        places = self.around.places
        if neighbour not in places:
            raise ProgramError(
                f"node {neighbour!r} is not a neighbour that is heard; node.senders has {list(places)}"
            )
        return places[neighbour]
