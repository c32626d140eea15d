"""What a node has done besides sending: its iterations, its evaluations, and its uses of stale vectors."""

from collections.abc import Callable

from agents.vectors import Scalar

GRADIENTS, HESSIANS, VALUES, STALE = range(4)
"""The indices into `WorkCounts.totals`."""


class WorkCounts:
    __slots__ = ("iteration", "on_add", "totals")

    def __init__(self) -> None:
        self.iteration = 1
        """The iteration that the node is in. The node's next report ends the iteration."""
        self.totals: list[Scalar] = [0, 0, 0, 0]
        """On the array engine, a total is one number for all nodes, or an array with one for each node."""
        self.on_add: Callable[[int, Scalar], None] | None = None

    def add(self, column: int, amount: Scalar) -> None:
        totals = self.totals
        totals[column] = totals[column] + amount
        if self.on_add:
            self.on_add(column, amount)
