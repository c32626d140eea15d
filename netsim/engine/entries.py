"""The form in which traffic is recorded: packed one by one, and read in bulk as an array.

One entry covers a span of consecutive links: one link for a single message, or a node's links for its
exchange on ideal links.
"""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents import Vector

ENTRY = np.dtype(
    [
        ("iteration", "i8"),  # that of the message; an ack or a repeat has that of its original
        ("during", "i8"),  # the iteration that the sender was in
        ("sent", "f8"),
        ("left", "f8"),  # the arrival less the link's latency; NaN if lost
        ("first", "i8"),
        ("count", "i8"),  # the span of links
        ("label", "i8"),
        ("size", "i8"),
        ("attempt", "i8"),
        ("ticket", "i8"),  # for its `Content`, or 0
        ("radio", "i8"),  # as recorded, 1 if it is the previous entry's array on another link
    ]
)
pack_entry = struct.Struct("qqddqqqqqqq").pack
Entries = NDArray[np.void]


class Content(NamedTuple):
    """What a message carried, as far as the log shows it."""

    values: tuple[int, ...] | None
    vector: Vector | None
    """Its array, flat."""
