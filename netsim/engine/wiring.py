"""The links of one iteration, as the array engine uses them: all at once.

A value that is the same on all of them is held as one number, and then costs nothing for each link.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from agents import Vector
from agents.vectors import Indices, Scalar
from netsim.engine.all_nodes import AllCodecs, Sum
from netsim.network.network import Network
from netsim.network.weights import Weights

_KEPT_LOADS = 16


def alike(values: NDArray[Any]) -> Scalar:
    """The values, or the one that they all are."""
    return values if (values != values[:1]).any() else values.max(initial=0).item()


def _product(matrix: Any) -> Sum:
    """Rows ↦ matrix @ rows. For speed: on 100 nodes, SciPy takes half as long to choose this as to run it."""
    return getattr(matrix, "_matmul_multivector", matrix.dot)  # type: ignore[no-any-return]


@dataclass(eq=False)
class Load:
    """One message on each of some links."""

    wiring: "Wiring"
    sizes: tuple[int, ...]
    """Those that occur, without headers."""
    bytes: Scalar
    total: int
    broadcast: int
    """The bytes of each sender's largest message, summed over the senders."""
    count: int
    vectors: int
    """Its messages, and how many of them hold an array: all or none."""
    takes: Scalar
    """The ticks until each has left, from when its queue is free."""


class Wiring:
    def __init__(self, network: Network, weights: Weights, links: Indices | None = None) -> None:
        """`links` has the numbers of those in use, unless all are."""
        self._network, self.weights, self.whole = network, weights, links is None
        self.links: Indices | slice = slice(None) if links is None else links
        self.src, self.dst, _ = weights.topology.links
        self.count, given = len(self.src), network.links
        self.latency, self._per_byte, self._header = (
            alike(values[self.links]) for values in (given.latency, given.per_byte, given.header)
        )
        self._loads: dict[tuple[int, ...], Load] = {}

    @cached_property
    def queues(self) -> Indices | slice:
        """Each link's queue: its own, or on an uplink that of its sender's first link."""
        if "uplink" not in self._network.features:
            return self.links
        first_link = self._network.topology.first_link
        own = np.arange(first_link[-1])[self.links]
        return np.where(self._network.shares_uplink[self.src], first_link[self.src], own)

    def load(self, sizes: tuple[int, ...], which: Indices | int = 0) -> Load:
        """`which` has each link's place in `sizes`, and is always the same for several sizes."""
        if sizes not in self._loads:
            if len(self._loads) == _KEPT_LOADS:
                self._loads.clear()
            each = self._header + (sizes[0] if len(sizes) == 1 else np.array(sizes)[which])
            total = int(each.sum()) if np.ndim(each) else each * self.count
            takes = self._queued(each * self._per_byte)
            self._loads[sizes] = Load(
                self, sizes, each, total, self._broadcast(each), self.count, self.count, takes
            )
        return self._loads[sizes]

    def _broadcast(self, sizes: Scalar) -> int:
        topology = self.weights.topology
        starts = topology.first_link[:-1][topology.degrees > 0]
        return int(np.maximum.reduceat(sizes, starts).sum() if np.ndim(sizes) else sizes * len(starts))

    def _queued(self, ticks: Scalar) -> Scalar:
        """On an uplink, a message leaves after those to neighbours with lower ids."""
        if "uplink" not in self._network.features:
            return ticks
        before = np.r_[0, np.broadcast_to(ticks, self.count).cumsum()]
        behind = before[1:] - before[self.weights.topology.first_link[self.src]]
        return np.where(self._network.shares_uplink[self.src], behind, ticks)


class Delivery:
    """How arrays cross a wiring: each node encodes its own once for each codec on its links."""

    def __init__(self, wiring: Wiring, codecs: Sequence[AllCodecs | None], which: Indices | None) -> None:
        """`which` has the place in `codecs` of each link of the network, if they are several."""
        self._wiring, n = wiring, wiring.weights.topology.n
        self.row_of_link = wiring.src
        """The row that each link carries, of those that `encode` gives."""
        self._groups: list[tuple[AllCodecs | None, Indices | None]] = [(codecs[0], None)]
        """Each codec, and the nodes that use it, unless all do."""
        self._group_of_link: Indices | int = 0
        self._shape = n, n
        self.weighted_sum = _product(wiring.weights.off_diagonal)
        if wiring.count and (which is not None or (codecs[0] and not wiring.weights.topology.degrees.all())):
            codec_of_link = np.zeros_like(wiring.src) if which is None else which[wiring.links]
            used, self._group_of_link = np.unique(codec_of_link, return_inverse=True)
            rows, self.row_of_link = np.unique(self._group_of_link * n + wiring.src, return_inverse=True)
            senders = np.split(rows % n, np.flatnonzero(np.diff(rows // n)) + 1)
            self._groups = [(codecs[place], nodes) for place, nodes in zip(used, senders, strict=True)]
            self._shape = n, len(rows)
            self.weighted_sum = _product(self._matrix(wiring.weights.heard))

    @cached_property
    def sum(self) -> Sum:
        return _product(self._matrix(np.ones(self._wiring.count)))

    def _matrix(self, entries: Vector) -> Any:
        topology = self._wiring.weights.topology
        if self.row_of_link is self._wiring.src:
            return topology.matrix(entries)
        return sparse.csr_array(
            (entries, self.row_of_link[topology.inward], topology.first_sender), self._shape
        )

    def encode(self, arrays: Vector) -> tuple[Vector, Load]:
        """From one row a node, what arrives, and what that puts on the links."""
        parts, sizes = [], []
        for codec, nodes in self._groups:
            part = arrays if nodes is None else arrays[nodes]
            part, size = codec.pack_at(nodes, part) if codec else (part, 8 * part.shape[1])
            parts.append(part)
            sizes.append(size)
        return np.concatenate(parts), self._wiring.load(tuple(sizes), self._group_of_link)
