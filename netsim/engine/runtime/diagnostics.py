"""What the programs of a run did that is allowed, but can make its numbers mislead, for its notes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from agents import Cost


@dataclass
class ProgramFacts:
    handlers_report: bool = False
    handlers_work: bool = False
    """True if a handler evaluated the cost on a node where that should take time."""
    sends: bool = False
    """True if a node sent a single message."""
    waits: bool = False
    """True if a node waited for a message or made an exchange."""
    reliable: bool = False
    """True if an exchange asked to be reliable."""
    shrinks: bool = False
    """True if a node called `shrink` or `prox`."""
    draws_batches: bool = False
    """True if a node left the samples of a gradient to `problem.batch`."""
    uses_some_samples: bool = False
    """True if a gradient used only a part of a node's samples."""
    forms_hessians: bool = False
    free_arrays: set[str] = field(default_factory=set)
    """The kinds of which an array that is not all zeros was sent for 0 bytes."""
    unyielded: list[int] = field(default_factory=list)
    """The nodes that ended with a request that they had made and not yielded."""
    costs: Cost | None = None
    """The nodes' costs as the run left them, side by side, if they are a user's."""
    heard: dict[str, bool] = field(default_factory=dict)
    """Where nobody waits: for each exchange's name, whether any node ever got a neighbour's array in it."""
    uneven_from: int | None = None
    """The first iteration in which nodes made different numbers of exchanges."""


class ExchangesPerIteration:
    """How many exchanges one node makes in each iteration. Only the changes are kept."""

    __slots__ = ("_changes", "latest")

    def __init__(self) -> None:
        self.latest = 0
        self._changes: list[tuple[int, int]] = []

    def change(self, iteration: int, exchanges: int) -> None:
        self.latest = exchanges
        self._changes.append((iteration, exchanges))

    @staticmethod
    def first_difference(nodes: Sequence["ExchangesPerIteration"], until: int) -> int | None:
        """The first iteration up to `until` in which two nodes differ."""
        usual = set(nodes[0]._changes)
        odd = {iteration for node in nodes for iteration, _ in usual.symmetric_difference(node._changes)}
        return min((iteration for iteration in odd if iteration <= until), default=None)
