"""What a node has done besides sending: its iterations, its evaluations, and its uses of stale vectors."""

from collections.abc import Callable

from agents.vectors import Scalar

GRADIENTS, HESSIANS, VALUES, STALE = range(4)
"""The places in `WorkCounts.totals`."""


class WorkCounts:
    __slots__ = ("iteration", "on_add", "totals")

    def __init__(self) -> None:
        self.iteration = 1
        """The one that the node is in. Its next report ends it."""
        self.totals: list[Scalar] = [0, 0, 0, 0]
        """On the array engine, each is one number for all nodes, or an array with one for each."""
        self.on_add: Callable[[int, Scalar], None] | None = None

    def add(self, column: int, amount: Scalar) -> None:
        totals = self.totals
        totals[column] = totals[column] + amount
        if self.on_add:
            self.on_add(column, amount)
