"""Codecs: what a vector costs on a link, and what arrives in its place."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from agents import Vector
from netsim.spec import Count, Spec


class Codec(Spec):
    def size(self, length: int) -> int:
        """Bytes for a vector of this length."""
        raise NotImplementedError

    def received(self, vector: Vector) -> Vector:
        raise NotImplementedError


class Float32(Codec):
    """Single precision."""

    type: Literal["float32"]

    def size(self, length: int) -> int:
        return 4 * length

    def received(self, vector: Vector) -> Vector:
        return vector.astype(np.float32).astype(np.float64)


class Quantize(Codec):
    """The nearest of 2^bits even levels from the least entry to the greatest, which go as two float64."""

    type: Literal["quantize"]
    bits: Annotated[int, Field(ge=1, le=52)]

    def size(self, length: int) -> int:
        return 16 + math.ceil(length * self.bits / 8)

    def received(self, vector: Vector) -> Vector:
        low, high = vector[vector.argmin()], vector[vector.argmax()]  # several times as fast as min and max
        spacing = (high - low) / (2**self.bits - 1)
        return low + np.rint((vector - low) / spacing) * spacing if spacing > 0 else vector


class TopK(Codec):
    """The k entries of greatest magnitude, each a float64 and a 32-bit index; the rest arrive as 0."""

    type: Literal["top_k"]
    k: Count

    def size(self, length: int) -> int:
        return 12 * min(self.k, length)

    def received(self, vector: Vector) -> Vector:
        kept = vector.copy()
        kept[(-np.abs(vector)).argsort(kind="stable")[self.k :]] = 0
        return kept


Codecs = Float32 | Quantize | TopK
