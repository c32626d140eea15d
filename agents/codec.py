"""The interface of a codec, which serves links and methods alike."""

from typing import ClassVar

import numpy as np

from agents.method import Parameterized
from agents.payloads import Packed
from agents.vectors import Vector


class Codec(Parameterized):
    """A way to compress. Its annotated attributes are its parameters, and each node has its own copy."""

    unbiased: ClassVar[bool]
    """Set it to True if what arrives equals the vector on average. Some methods assume that."""

    def pack(self, vector: Vector, rng: np.random.Generator) -> Packed:
        """What arrives in the vector's place, of the same shape, and the bytes that this takes."""
        raise NotImplementedError(f"{type(self).__name__} needs a method pack(self, vector, rng)")
