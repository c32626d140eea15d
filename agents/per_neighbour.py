"""One row for each neighbour, in a form that works on every engine."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any, Self

import numpy as np

from agents.payloads import Shape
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

    def __neg__(self) -> Self:
        return self * -1

    __radd__ = __add__
    __rmul__ = __mul__


class OneNodesRows(PerNeighbour):
    """The form on one node. The array engine has another, for all nodes at once."""

    def __init__(self, rows: dict[int, Any], shape: Shape, neighbours: Callable[[], Collection[int]]) -> None:
        self.rows = rows
        self._shape = shape
        self._neighbours = neighbours
        """Gives those of the present iteration."""

    @property
    def count(self) -> int:
        return len(self.rows)

    def sum(self) -> Vector:
        return sum(self.rows.values(), np.zeros(self._shape))

    def with_default(self, vector: Vector) -> Self:
        return self._with(
            self.rows | {j: np.array(vector, float) for j in self._neighbours() if j not in self.rows}
        )

    def __or__(self, other: Self) -> Self:
        return self._with(self.rows | other.rows)

    def _combined(self, other: Any, function: Callable[[Any, Any], Any]) -> Self:
        if isinstance(other, OneNodesRows):
            return self._with(
                {j: function(row, other.rows[j]) for j, row in self.rows.items() if j in other.rows}
            )
        return self._with({j: function(row, other) for j, row in self.rows.items()})

    def _with(self, rows: dict[int, Any]) -> Self:
        return type(self)(
            rows, np.shape(next(iter(rows.values()))) if rows else self._shape, self._neighbours
        )
