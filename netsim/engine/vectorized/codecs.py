"""Codecs on the array engine: each node still has its own copy, and its own random stream."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from agents import Codec, Packed, Vector
from agents.codecs import built_in
from agents.errors import Unsupported
from agents.payloads import packed_size
from agents.vectors import Indices
from netsim.engine.runtime.programs import own_copy
from netsim.instance import Instance


def common_size(sizes: Any) -> int:
    first, *others = np.unique(sizes).tolist() if isinstance(sizes, np.ndarray) else [sizes]
    if others:
        raise Unsupported("packed sizes that differ from node to node")
    return packed_size(first)


class AllStreams:
    """Each node's random stream with a given name, so that a node draws the same numbers as on SimPy."""

    def __init__(self, instance: Instance, name: str) -> None:
        self.of = cache(partial(instance.streams.rng, name))


class _Draws(NamedTuple):
    """Mimics a random generator. It fills each row from the stream of the corresponding node."""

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
        """Pack one array for each node in `which`, which may repeat nodes. None means all nodes."""
        arrays, nodes = np.array(vector, float), range(self._n) if which is None else which.tolist()
        if (known := built_in(self._codec)) and arrays.size:
            rows = arrays.reshape(len(nodes), -1)
            received = known.received(rows, _Draws(self._streams, nodes))
            return Packed(received.reshape(arrays.shape), known.size(rows.shape[1]))
        each = [
            self._copy(i).pack(array, self._streams.of(i)) for i, array in zip(nodes, arrays, strict=True)
        ]
        sizes = np.array([packed_size(packed.bytes) for packed in each])
        return Packed(np.array([packed.vector for packed in each]), common_size(sizes))


LinkCodecs = tuple[list[AllCodecs | None], Indices | None]
"""The links' distinct codecs, and each link's index into that list. The indices are None for one codec."""


def link_codecs(instance: Instance) -> LinkCodecs | None:
    features, codecs, which = instance.network.features, instance.network.links.codec, None
    if "codec" not in features:
        return None
    firsts = np.zeros(1, np.int64)
    if "unequal codec" in features:
        _, firsts, which = np.unique(list(map(id, codecs)), return_index=True, return_inverse=True)
    n, distinct = len(instance.x0), [codecs[link] for link in firsts]
    return [
        None if each is None else AllCodecs(each, n, AllStreams(instance, "codec")) for each in distinct
    ], which
