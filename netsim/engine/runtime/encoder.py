"""Applies the codecs of a node's links to the arrays that the node sends."""

from functools import cache, cached_property

import numpy as np

from agents import Codec
from agents.codecs import built_in
from agents.payloads import freeze
from netsim.engine.runtime.programs import own_copy
from netsim.instance import Instance
from netsim.streams import Streams


def encoders_of(node: int, instance: Instance) -> dict[int, "Encoder"]:
    """The node's encoder for each receiver whose link has a codec. Links with one codec share an encoder."""
    if "codec" not in instance.network.features:
        return {}
    topology, by_codec, encoders = instance.network.topology, dict[int, Encoder](), {}
    for link in range(*topology.first_link[node : node + 2].tolist()):
        if (codec := instance.network.links.codec[link]) is not None:
            if id(codec) not in by_codec:
                by_codec[id(codec)] = Encoder(codec, node, instance.streams)
            encoders[int(topology.links[1][link])] = by_codec[id(codec)]
    return encoders


class Encoder:
    """One codec at one node. Each node copies a user's codec, so that nodes cannot share state through it."""

    def __init__(self, codec: Codec, node: int, streams: Streams) -> None:
        self._codec, self._built_in = own_copy(codec), built_in(codec)
        self._node, self._streams = node, streams
        if self._built_in:
            self._size = cache(self._built_in.size)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return self._streams.rng("codec", self._node)

    def encode(self, numbers: bytes) -> tuple[bytes, int]:
        """The numbers as received, and their size in bytes on the link. A codec sees the array flattened."""
        vector = np.frombuffer(numbers)
        if self._built_in and numbers:  # for speed: a built-in codec's output needs no checks
            return self._built_in.received(vector, self._rng).tobytes(), self._size(len(vector))
        frozen = freeze(self._codec.pack(vector.copy(), self._rng), "exchange")
        return frozen.numbers, frozen.packed_size or 0
