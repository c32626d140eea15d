"""What the programs of a run did that is allowed, but can make its numbers mislead."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from agents import Cost


@dataclass
class Conduct:
    handlers_report: bool = False
    handlers_work: bool = False
    """Whether one evaluated its cost on a node where that should take time."""
    sends: bool = False
    waits: bool = False
    """For a message or an exchange."""
    reliable: bool = False
    """Whether some exchange asked to be."""
    shrinks: bool = False
    """Whether some node called shrink or prox."""
    draws_batches: bool = False
    uses_some_samples: bool = False
    """Whether some gradient used only a part of a node's samples."""
    forms_hessians: bool = False
    free_arrays: set[str] = field(default_factory=set)
    """The kinds of which an array that is not all zeros was sent for 0 bytes."""
    unyielded: list[int] = field(default_factory=list)
    """The nodes that ended up waiting with a request that they had made and not yielded."""
    costs: Cost | None = None
    """The nodes' costs as the run left them, side by side, if they are a user's."""
    unheard: list[str] = field(default_factory=list)
    """Exchanges in which no node ever got a neighbour's vector."""
    shared: list[str] = field(default_factory=list)
    """Variables of the method's class or module that the run changed."""
    uneven_from: int | None = None
    """The first iteration in which nodes made different numbers of exchanges."""


class Cadence:
    """How many exchanges a node makes in each iteration. Only changes are kept."""

    def __init__(self) -> None:
        self.latest = 0
        self._changes: set[tuple[int, int]] = set()

    def change(self, iteration: int, exchanges: int) -> None:
        self.latest = exchanges
        self._changes.add((iteration, exchanges))

    @staticmethod
    def first_difference(nodes: Sequence["Cadence"], until: int) -> int | None:
        """Among the iterations that all have ended."""
        odd = {iteration for node in nodes for iteration, _ in node._changes ^ nodes[0]._changes}
        return min((iteration for iteration in odd if iteration <= until), default=None)
