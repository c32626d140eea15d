"""What a program sees on the array engine, where it stands for all nodes at once."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from agents import Codec, Node, Packed, Vector
from agents.codecs import built_in
from agents.errors import ProgramError
from agents.payloads import MOST_NUMBERS, Frozen, packed_size, real_array
from agents.requests import Sleep
from agents.vectors import Scalar, inner
from netsim import limits
from netsim.engine.program import own_copy
from netsim.engine.tally import Metered, Tally
from netsim.instance import Instance

_ONE_BY_ONE = (
    "a program that takes neighbours one by one (node.neighbours, node.weight, heard[j], j in heard, a dict)"
)


class Unsupported(ProgramError):
    def __init__(self, what: str) -> None:
        super().__init__(f"the array engine cannot model {what}; use --engine simpy")
        self.what = what


def _one_by_one(*_: object) -> NoReturn:
    raise Unsupported(_ONE_BY_ONE)


class _NoStream:
    """Stands for `node.rng`, so that it can be handed to a codec."""

    def __getattr__(self, name: str) -> NoReturn:
        raise Unsupported("each node's own random stream (node.rng), except in a codec")


class AllNodes(Node):
    """Vectors are n × p, scalars n × 1, and any other array has the nodes as its first axis."""

    def __init__(self, instance: Instance, tally: Tally, clock: Callable[[], float]) -> None:
        network, n = instance.network, len(instance.x0)
        ids: Scalar = np.arange(n)[:, None]
        own: Scalar = network.weights.own[:, None].copy()
        cost = Metered(instance.objective.stacked(), tally)
        stream: Any = _NoStream
        super().__init__(ids, n, {}, own, instance.x0.copy(), cost, stream, clock)
        self.degree = network.topology.degrees[:, None].copy()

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
        return Frozen(
            array.copy(), () if array.shape[1:] == (1,) != self._shape[1:] else array.shape[1:], size
        )

    def _iterate(self, x: Any) -> Vector:
        if type(x) is np.ndarray and x.shape == self._shape and x.dtype is self.x0.dtype:
            return x.copy()
        return self._vector(x).copy()

    def _protocol(self, *_: object, **__: object) -> NoReturn:
        raise Unsupported("single messages and events, such as the flags of `tol` and the adaptive methods")

    send = on = wait = record = _protocol

    def sleep(self, seconds: float) -> Sleep:
        if np.ndim(seconds):
            raise Unsupported("a sleep that differs from node to node")
        return super().sleep(seconds)

    weight = _one_by_one  # type: ignore[assignment]
    neighbours = property(_one_by_one, lambda *_: None)


def _common_size(sizes: Any) -> int:
    first, *others = np.unique(sizes).tolist() if isinstance(sizes, np.ndarray) else [sizes]
    if others:
        raise Unsupported("packed sizes that differ from node to node")
    return packed_size(first)


class AllStreams:
    """Each node's random stream of one name, so that it draws just what it would on SimPy."""

    def __init__(self, instance: Instance, name: str) -> None:
        self._streams, self._name, self._n = instance.streams, name, len(instance.x0)

    @cached_property
    def each(self) -> list[np.random.Generator]:
        return [self._streams.rng(self._name, node) for node in range(self._n)]

    def random(self, size: tuple[int, ...]) -> Vector:
        draws = np.empty(size)
        for rng, row in zip(self.each, draws, strict=True):
            rng.random(out=row)
        return draws


class AllCodecs(Codec):
    """Each node's copy of a codec. A built-in one packs for all at once, and a user's node by node."""

    def __init__(self, codec: Codec, n: int, streams: AllStreams) -> None:
        self._codec, self._n, self._streams = codec, n, streams

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codec, name)

    @cached_property
    def _copies(self) -> list[Codec]:
        return [own_copy(self._codec) for _ in range(self._n)]

    def pack(self, vector: Vector, rng: object = None) -> Packed:
        arrays = np.array(vector, float)
        if arrays.shape[:1] != (self._n,):
            raise Unsupported("a codec on an array whose first axis is not the nodes")
        if (known := built_in(self._codec)) and arrays.size:
            rows = arrays.reshape(self._n, -1)
            return Packed(
                known.received(rows, self._streams).reshape(arrays.shape), known.size(rows.shape[1])
            )
        nodes = zip(self._copies, arrays, self._streams.each, strict=True)
        each = [codec.pack(array, stream) for codec, array, stream in nodes]
        sizes = np.array([packed_size(packed.bytes) for packed in each])
        return Packed(np.array([packed.vector for packed in each]), _common_size(sizes))


class AllHeard:
    __slots__ = ("_adjacency", "_own", "_rows", "_weights")

    def __init__(self, weights: Any, adjacency: Callable[[], Any], rows: Vector, own: Vector) -> None:
        """`rows` has what arrives of each node's array, flat."""
        self._weights, self._adjacency, self._rows, self._own = weights, adjacency, rows, own

    def weighted_sum(self) -> Any:
        return (self._weights.off_diagonal @ self._rows).reshape(self._own.shape)

    def mix(self) -> Any:
        return (self._weights.own * self._own.T).T + self.weighted_sum()

    def sum(self) -> Any:
        return (self._adjacency() @ self._rows).reshape(self._own.shape)

    __getitem__ = __contains__ = _one_by_one
