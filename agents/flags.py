"""How a node learns, from messages alone, that all n flags of a stage are up.

Safe: `all_up` is true only after a chain of messages has led here from every node's flag.
Live: once every node has raised its flag, it becomes true everywhere, provided each message
arrives once, in any order.

A node raises its flag once a stage, and calls `next_stage` only when `all_up`. So no node is more
than one stage ahead of another, and a flag that comes early is simply kept under its stage.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import ClassVar

from agents.method import Assumption
from agents.node import Node
from agents.requests import Message, Send
from agents.spanning import SpanningTree

FLAG_RAISED, STAGE_STARTED = "flag_raised", "stage_started"
"""The events of a method with stages. Any method that records them gets the same views and guarantees."""


class Flags:
    needs: ClassVar[dict[Assumption, str]] = {
        "fixed": "its flags travel between iterations, on links that must stay",
        "acks": "every flag must arrive",
    }

    def __init__(self, node: Node) -> None:
        self.node, self.stage = node, 0
        self._up: defaultdict[int, set[int]] = defaultdict(set)

    def start(self) -> Iterator[Send]:
        return iter(())

    def raise_own(self) -> Iterator[Send]:
        raise NotImplementedError

    def all_up(self) -> bool:
        raise NotImplementedError

    def next_stage(self) -> None:
        del self._up[self.stage]
        self.stage += 1


class Flood(Flags):
    """Each flag, as (origin, stage), is forwarded once, to all but the neighbour it came from."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        node.on("flag", lambda message: self._spread(message.sender, *message.values))

    def raise_own(self) -> Iterator[Send]:
        return self._spread(self.node.id, self.node.id, self.stage)

    def all_up(self) -> bool:
        return len(self._up[self.stage]) == self.node.n

    def _spread(self, sender: int, origin: int, stage: int) -> Iterator[Send]:
        if stage >= self.stage and origin not in self._up[stage]:
            self._up[stage].add(origin)
            for j in self.node.neighbours:
                if j != sender:
                    yield self.node.send(j, "flag", origin, stage)


class Tree(Flags):
    """Flags, as (stage), gather towards node 0 on a spanning tree, and the news goes back down."""

    needs = Flags.needs | {"undirected": "signal: tree sends flags both up and down; use signal: flood"}

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._tree = SpanningTree(node)
        self._announced = -1
        node.on("tree", self._on_tree)
        node.on("flag", self._on_flag)

    def start(self) -> Iterator[Send]:
        return self._tree.start()

    def raise_own(self) -> Iterator[Send]:
        self._up[self.stage].add(self.node.id)
        return self._gather()

    def all_up(self) -> bool:
        return self._announced == self.stage

    def _on_tree(self, message: Message) -> Iterator[Send]:
        yield from self._tree.hear(message)
        yield from self._gather()

    def _on_flag(self, message: Message) -> Iterator[Send]:
        if message.sender == self._tree.parent:
            return self._announce()
        stage = message.values[0]
        self._up[stage].add(message.sender)
        return self._gather() if stage == self.stage else iter(())

    def _gather(self) -> Iterator[Send]:
        if not self._tree.is_built or len(self._up[self.stage]) <= len(self._tree.children):
            return
        if self.node.id == 0:
            yield from self._announce()
        else:
            yield self.node.send(self._tree.parent, "flag", self.stage)

    def _announce(self) -> Iterator[Send]:
        self._announced = self.stage
        for j in self._tree.children:
            yield self.node.send(j, "flag", self.stage)


SIGNALS: dict[str, type[Flags]] = {"flood": Flood, "tree": Tree}
