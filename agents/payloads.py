"""What a program may send, and the form in which that travels, where nobody can change it."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from agents.errors import ProgramError
from agents.vectors import Vector

MOST_NUMBERS = 25_000_000
"""In one message, which then takes 200 MB."""
MOST_BYTES = 1_000_000_000
"""That a `Packed` may declare."""
ONE_SHAPE = "All must send one shape: pad with zeros, and let Packed(array, bytes) say what it costs"

Shape: TypeAlias = tuple[int, ...]


class Packed(NamedTuple):
    """A compressed array: receivers get `vector`, the link carries `bytes`, and its codec does nothing."""

    vector: Any
    bytes: int


class Frozen(NamedTuple):
    """An array on its way."""

    numbers: bytes
    shape: Shape
    packed_size: int | None


def freeze(value: Any, call: str) -> Frozen:
    """An array, a number or a `Packed` that was handed to node.`call`."""
    size = None
    if isinstance(value, Packed):
        value, size = value.vector, packed_size(value.bytes)
    array = real_array(value, call)
    return Frozen(array.tobytes(), array.shape, size)


def packed_size(size: Any) -> int:
    if type(size) is int and 0 <= size <= MOST_BYTES:
        return size
    if isinstance(size, bool) or not isinstance(size, numbers.Real):
        remedy = "write Packed(vector, bytes)"
    elif 0 <= float(size) <= MOST_BYTES and size % 1 == 0:
        return int(float(size))
    elif 0 < float(size) < MOST_BYTES:
        remedy = "round it up with math.ceil"
    else:
        remedy = "check how it is worked out"
    found = size if isinstance(size, numbers.Real) else f"a {type(size).__name__}"
    raise ProgramError(
        f"a Packed has a whole number of bytes from 0 to {MOST_BYTES:,}, not {found}; {remedy}"
    )


def real_array(value: Any, call: str, most: int = MOST_NUMBERS) -> Vector:
    """As float64, and perhaps not a copy."""
    if (count := _count(value)) > most:
        raise ProgramError(
            f"node.{call} got {count:,} numbers, and the limit is {most:,}; send fewer at a time"
        )
    try:
        array = np.asarray(value)
    except ValueError:
        raise ProgramError(f"node.{call} needs one array, and these parts differ in shape") from None
    if array.dtype.kind not in "fiub":
        found = array.dtype if isinstance(value, np.ndarray) else type(value).__name__
        raise ProgramError(f"node.{call} needs real numbers, not {found}")
    return array.astype(np.float64, copy=False)


def _count(value: Any) -> int:
    """How many numbers it holds, told without making an array of it."""
    if isinstance(value, np.ndarray):
        return value.size
    if isinstance(value, Sequence) and not isinstance(value, str) and len(value):
        return len(value) * _count(value[0])
    return 1
