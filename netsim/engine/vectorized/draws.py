"""Reads many random streams at once, in blocks. They are the streams that SimPy's links and nodes use."""

import random
from collections.abc import Callable

import numpy as np

from agents import Vector
from agents.vectors import Indices

_NUMBERS_HELD = 1 << 21


class Draws:
    """Each stream gives the numbers that `random.Random(key).random` would."""

    def __init__(self, key_of: Callable[[int], int], count: int) -> None:
        self._key_of = key_of
        self._length = min(max(_NUMBERS_HELD // max(count, 1), 8), 256)
        self._blocks = np.empty((count, self._length))
        self._used = np.full(count, self._length)
        self._generators: dict[int, random.Random] = {}

    def next(self, streams: Indices) -> Vector:
        """One number from each of these streams, which are all different."""
        used = self._used.take(streams)
        if used.max(initial=0) == self._length:
            self._refill(streams[used == self._length])
            used %= self._length
        self._used[streams] = used + 1
        return np.asarray(self._blocks.take(streams * self._length + used))

    def _refill(self, streams: Indices) -> None:
        bits = []
        for stream in streams.tolist():
            if stream not in self._generators:
                self._generators[stream] = random.Random(self._key_of(stream))
            bits.append(self._generators[stream].randbytes(8 * self._length))
        # Python makes each float from 27 bits of one 32-bit word, and 26 bits of the next.
        words = np.frombuffer(b"".join(bits), "<u4").reshape(len(streams), self._length, 2)
        self._blocks[streams] = ((words[..., 0] >> 5) * 2.0**26 + (words[..., 1] >> 6)) / 2.0**53
