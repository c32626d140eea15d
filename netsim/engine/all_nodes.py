"""What a program sees on the array engine, where it stands for all nodes at once."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np

from agents import Codec, Node, Packed, Vector
from agents.codecs import built_in
from agents.errors import Unsupported
from agents.payloads import MOST_NUMBERS, Frozen, packed_size, real_array
from agents.requests import Sleep
from agents.vectors import Indices, Scalar, inner
from netsim import limits
from netsim.engine.conduct import Conduct
from netsim.engine.metered import metered
from netsim.engine.program import own_copy
from netsim.engine.tally import Tally
from netsim.instance import Instance
from netsim.network.weights import Weights

_ONE_BY_ONE = (
    "a program that takes neighbours one by one "
    "(node.neighbours, node.senders, node.weight, heard[j], j in heard, a dict)"
)


def _one_by_one(*_: object) -> NoReturn:
    raise Unsupported(_ONE_BY_ONE)


class _NoStream:
    """Stands for `node.rng`, so that it can be handed to a codec."""

    def __getattr__(self, name: str) -> NoReturn:
        raise Unsupported("each node's own random stream (node.rng), except in a codec")


class AllNodes(Node):
    """Vectors are n × p, scalars n × 1, and any other array has the nodes as its first axis."""

    def __init__(
        self, instance: Instance, tally: Tally, conduct: Conduct, clock: Callable[[], float]
    ) -> None:
        n = len(instance.x0)
        ids: Scalar = np.arange(n)[:, None]
        costs = instance.objective.stacked()
        conduct.costs = costs if instance.objective.users_own else None
        cost = metered(costs, tally, instance, range(n), conduct)
        stream: Any = _NoStream
        super().__init__(ids, n, {}, 1.0, instance.x0.copy(), cost, stream, clock)
        del self.senders
        self.connect(instance.network.weights)

    def connect(self, weights: Weights) -> None:
        self.self_weight, self.degree, self.in_degree = (
            values[:, None].copy()
            for values in (weights.own, weights.topology.degrees, weights.topology.in_degrees)
        )

    def dot(self, u: Vector, v: Vector) -> Scalar:
        return inner(u, v)[:, None]

    def _payload(self, value: Any) -> Frozen:
        if type(value) is np.ndarray and value.shape == self._shape and value.dtype is self.x0.dtype:
            return Frozen(value.copy(), self._shape[1:], None)
        if value is None:
            raise Unsupported("silence")
        if isinstance(value, Mapping):
            _one_by_one()
        size = None
        if isinstance(value, Packed):
            value, size = value.vector, _common_size(value.bytes)
        array = real_array(value, "exchange", min(self.n * MOST_NUMBERS, limits.CELLS.most))
        if array.shape[:1] != (self.n,):  # the same at every node
            array = np.broadcast_to(array, (self.n, *(array.shape or (1,))))
        real_array(array[0], "exchange")
        array = real_array(array, "exchange", limits.CELLS.most)
        is_scalar = array.shape[1:] == (1,) and self._shape[1] > 1  # with p = 1 it is taken for a vector
        return Frozen(array.copy(), () if is_scalar else array.shape[1:], size)

    def _iterate(self, x: Any) -> Vector:
        if type(x) is np.ndarray and x.shape == self._shape and x.dtype is self.x0.dtype:
            return x.copy()
        return self._vector(x).copy()

    def _number(self, name: str, value: Any) -> float:
        array = np.asarray(value)
        if array.shape in ((self.n,), (self.n, 1)) and array.dtype.kind in "fiub":
            return float(array.mean())
        return super()._number(name, value)

    def _protocol(self, *_: object, **__: object) -> NoReturn:
        raise Unsupported("single messages and events, such as the flags of `tol` and the adaptive methods")

    send = on = wait = record = _protocol

    def sleep(self, seconds: float) -> Sleep:
        if np.ndim(seconds):
            raise Unsupported("a sleep that differs from node to node")
        return super().sleep(seconds)

    weight = _one_by_one  # type: ignore[assignment]
    neighbours = property(_one_by_one, lambda *_: None)
    senders = cached_property(_one_by_one)  # which lets a program keep a `senders` of its own


def _common_size(sizes: Any) -> int:
    first, *others = np.unique(sizes).tolist() if isinstance(sizes, np.ndarray) else [sizes]
    if others:
        raise Unsupported("packed sizes that differ from node to node")
    return packed_size(first)


class AllStreams:
    """Each node's random stream of one name, so that it draws just what it would on SimPy."""

    def __init__(self, instance: Instance, name: str) -> None:
        self.of = cache(partial(instance.streams.rng, name))


class _Draws(NamedTuple):
    """One row from the stream of each of these nodes."""

    streams: AllStreams
    nodes: Sequence[int]

    def random(self, size: tuple[int, ...]) -> Vector:
        draws = np.empty(size)
        for rng, row in zip(map(self.streams.of, self.nodes), draws, strict=True):
            rng.random(out=row)
        return draws


class AllCodecs(Codec):
    """Each node's copy of a codec. A built-in one packs for all at once, and a user's node by node."""

    def __init__(self, codec: Codec, n: int, streams: AllStreams) -> None:
        self._codec, self._n, self._streams = codec, n, streams
        self._copy = cache(lambda node: own_copy(codec))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codec, name)

    def pack(self, vector: Vector, rng: object = None) -> Packed:
        if np.shape(vector)[:1] != (self._n,):
            raise Unsupported("a codec on an array whose first axis is not the nodes")
        return self.pack_at(None, vector)

    def pack_at(self, which: Indices | None, vector: Vector) -> Packed:
        """At these nodes, or at all, with an array for each."""
        arrays, nodes = np.array(vector, float), range(self._n) if which is None else which.tolist()
        if (known := built_in(self._codec)) and arrays.size:
            rows = arrays.reshape(len(nodes), -1)
            received = known.received(rows, _Draws(self._streams, nodes))
            return Packed(received.reshape(arrays.shape), known.size(rows.shape[1]))
        each = [
            self._copy(i).pack(array, self._streams.of(i)) for i, array in zip(nodes, arrays, strict=True)
        ]
        sizes = np.array([packed_size(packed.bytes) for packed in each])
        return Packed(np.array([packed.vector for packed in each]), _common_size(sizes))


Sum = Callable[[Vector], Vector]
"""From the rows that arrive to each node's sum of those that it hears."""


class Sums(Protocol):
    weighted_sum: Sum

    @property
    def sum(self) -> Sum: ...


class AllHeard:
    __slots__ = ("_own", "_own_weights", "_rows", "_sums")

    def __init__(self, own_weights: Vector, sums: Sums, rows: Vector, own: Vector) -> None:
        """`rows` has what arrives of the nodes' arrays, flat."""
        self._own_weights, self._sums, self._rows, self._own = own_weights, sums, rows, own

    def weighted_sum(self) -> Any:
        sums = self._sums.weighted_sum(self._rows)
        return sums if self._rows is self._own else sums.reshape(self._own.shape)

    def mix(self) -> Any:
        return (self._own_weights * self._own.T).T + self.weighted_sum()

    def sum(self) -> Any:
        return self._sums.sum(self._rows).reshape(self._own.shape)

    __getitem__ = __contains__ = _one_by_one
