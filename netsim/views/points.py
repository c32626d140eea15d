"""A sweep point, as a key by which runs are grouped."""

from collections.abc import Mapping
from typing import NamedTuple


class Point(NamedTuple):
    swept: tuple[tuple[str, str], ...]
    """Each key with its value as text, since a value may be a list or a whole section."""

    @classmethod
    def of(cls, values: Mapping[str, object]) -> "Point":
        return cls(tuple((key, repr(value)) for key, value in values.items()))
