"""One row for each neighbour, in a form that works on every engine."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any, Self

import numpy as np

from agents.vectors import Scalar, Vector


class PerNeighbour(ABC):
    """Like a dict from neighbours to vectors that is never changed, with arithmetic on all rows at once.

    `+`, `-`, `*` and `/` take a number, one of the node's own vectors, or another `PerNeighbour`. With
    another, the result has the neighbours that both have. `a | b` has b's rows, and a's where b has none.
    `node.exchange` sends each neighbour its row.
    """

    __array_ufunc__ = None  # so that NumPy leaves `vector - rows` to this class

    @property
    @abstractmethod
    def count(self) -> Scalar:
        """How many neighbours have a row."""

    @abstractmethod
    def sum(self) -> Vector:
        """Of the rows, in the order in which their neighbours first got one. Zeros if there are none."""

    @abstractmethod
    def with_default(self, vector: Vector) -> Self:
        """These rows, and this vector for each neighbour of this iteration that has none yet."""

    @abstractmethod
    def __or__(self, other: Self) -> Self: ...

    @abstractmethod
    def _combined(self, other: Any, function: Callable[[Any, Any], Any]) -> Self:
        """function(row, other) for each row; or for rows of another, function(row, the same neighbour's)."""

    def __add__(self, other: Any) -> Self:
        return self._combined(other, operator.add)

    def __sub__(self, other: Any) -> Self:
        return self._combined(other, operator.sub)

    def __rsub__(self, other: Any) -> Self:
        return self._combined(other, lambda row, value: value - row)

    def __mul__(self, other: Any) -> Self:
        return self._combined(other, operator.mul)

    def __truediv__(self, other: Any) -> Self:
        return self._combined(other, operator.truediv)

    def __rtruediv__(self, other: Any) -> Self:
        return self._combined(other, lambda row, value: value / row)

    def __neg__(self) -> Self:
        return self * -1

    __radd__ = __add__
    __rmul__ = __mul__


class OneNodesRows(PerNeighbour):
    """The form on one node. The array engine has another, for all nodes at once."""

    def __init__(self, ids: list[int], rows: Vector, neighbours: Callable[[], Collection[int]]) -> None:
        self.ids = ids
        self.rows = rows
        """One for each of the `ids`, along the first axis."""
        self._neighbours = neighbours
        """Gives those of the present iteration."""

    @property
    def count(self) -> int:
        return len(self.ids)

    def sum(self) -> Vector:
        return sum(self.rows, np.zeros(self.rows.shape[1:]))

    def with_default(self, vector: Vector) -> Self:
        if not (new := [j for j in self._neighbours() if j not in self.ids]):
            return self
        return self | type(self)(new, np.array([vector] * len(new), float), self._neighbours)

    def __or__(self, other: Self) -> Self:
        if other.ids == self.ids:
            return other
        merged = dict(zip(self.ids + other.ids, [*self.rows, *other.rows], strict=True))
        shape = np.broadcast_shapes(self.rows.shape[1:], other.rows.shape[1:])
        rows = list(merged.values())
        if self.rows.shape[1:] != other.rows.shape[1:]:
            rows = [np.broadcast_to(row, shape) for row in rows]
        return type(self)(list(merged), np.array(rows), self._neighbours)

    def _combined(self, other: Any, function: Callable[[Any, Any], Any]) -> Self:
        ids, rows = self.ids, self.rows
        if isinstance(other, OneNodesRows):
            theirs = other.rows
            if other.ids != ids:
                ids = [j for j in ids if j in other.ids]
                rows = rows[list(map(self.ids.index, ids))]
                theirs = theirs[list(map(other.ids.index, ids))]
            other = _with_axes(theirs, rows.ndim)
            rows = _with_axes(rows, other.ndim)
        elif isinstance(other, np.ndarray):
            rows = _with_axes(rows, other.ndim + 1)
        return type(self)(ids, function(rows, other), self._neighbours)


def _with_axes(rows: Vector, count: int) -> Vector:
    """With axes of length 1 after the first, so that each row broadcasts as it would alone."""
    extra = count - rows.ndim
    return rows.reshape(len(rows), *[1] * extra, *rows.shape[1:]) if extra > 0 else rows
