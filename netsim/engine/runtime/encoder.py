"""A node's use of its links' codecs."""

from functools import cache, cached_property

import numpy as np

from agents import Codec
from agents.codecs import built_in
from agents.payloads import freeze
from netsim.engine.runtime.programs import own_copy
from netsim.instance import Instance
from netsim.streams import Streams


def encoders_of(node: int, instance: Instance) -> dict[int, "Encoder"]:
    """By receiver, for the node's links that have a codec. Links with the same codec share an encoder."""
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
    """One codec at one node. A user's is the node's own copy, so that nodes cannot talk through it."""

    def __init__(self, codec: Codec, node: int, streams: Streams) -> None:
        self._codec, self._built_in = own_copy(codec), built_in(codec)
        self._node, self._streams = node, streams
        if self._built_in:
            self._size = cache(self._built_in.size)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return self._streams.rng("codec", self._node)

    def encode(self, numbers: bytes) -> tuple[bytes, int]:
        """The numbers that arrive, and their bytes on the link. A codec sees any array as one vector."""
        vector = np.frombuffer(numbers)
        if self._built_in and numbers:  # for speed: it needs no checking
            return self._built_in.received(vector, self._rng).tobytes(), self._size(len(vector))
        frozen = freeze(self._codec.pack(vector.copy(), self._rng), "exchange")
        return frozen.numbers, frozen.packed_size or 0
