"""What a node has done besides sending: its reports, its evaluations, and its uses of stale vectors."""

from agents.vectors import Scalar


class Tally:
    __slots__ = ("gradients", "hessians", "iteration", "stale", "values")

    def __init__(self) -> None:
        self.iteration = 1
        """The one that the node is in, which its next report ends."""
        self.gradients: Scalar = 0
        self.hessians: Scalar = 0
        self.values: Scalar = 0
        self.stale = 0

    def add(self, gradients: Scalar, hessians: Scalar, stale: int, values: Scalar = 0) -> None:
        self.gradients = self.gradients + gradients
        self.hessians = self.hessians + hessians
        self.values = self.values + values
        self.stale += stale
