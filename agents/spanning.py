"""A spanning tree with node 0 as its root, which the nodes build from 2|E| `tree` messages.

A node's parent is the first neighbour from which it hears `tree`. It then tells all its neighbours
who that parent is, so whoever has heard from all of them knows its children.
"""

from collections.abc import Iterator

from agents.node import Node
from agents.requests import Message, Send


class SpanningTree:
    """One node's part. Its owner yields from `start`, and passes each `tree` message to `hear`."""

    def __init__(self, node: Node) -> None:
        self._node, self._unheard = node, node.degree
        self.parent = -1
        """The root is its own."""
        self.children: list[int] = []

    @property
    def is_built(self) -> bool:
        """Around this node."""
        return self.parent >= 0 and not self._unheard

    def start(self) -> Iterator[Send]:
        if self._node.id == 0:
            yield from self._join(0)

    def hear(self, message: Message) -> Iterator[Send]:
        if self.parent < 0:
            yield from self._join(message.sender)
        if message.values[0] == self._node.id and message.sender != self.parent:
            self.children.append(message.sender)
        self._unheard -= 1

    def _join(self, parent: int) -> Iterator[Send]:
        self.parent = parent
        for j in self._node.neighbours:
            yield self._node.send(j, "tree", parent)
