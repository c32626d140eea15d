"""Expands the ledger's entries into the message log, one row for each message."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agents import Vector
from netsim.engine.entries import Content, Entries
from netsim.engine.labels import Label
from netsim.network.network import Network
from netsim.records import Integers, Messages
from netsim.units import TICKS_PER_SECOND

_ROWS_AT_ONCE = 1 << 18
_NUMBERS_A_ROW = 32
"""Of a payload, that weigh as much as one more row."""


class MessageLog:
    def __init__(self, network: Network, sink: Callable[[Messages], None] | None, payloads: bool) -> None:
        self._network, self._sink = network, sink
        self.payloads = payloads and sink is not None
        self._contents: dict[int, Content] = {}
        self._tickets = 0

    def content(self, values: tuple[int, ...] | None, vectors: Vector | None) -> Content | None:
        """What of this the log will show, if anything."""
        if not self.payloads:
            vectors = None
        if self._sink is None or (values is None and vectors is None):
            return None
        return Content(values, vectors)

    def ticket(self, content: Content | None) -> int:
        """Hold the content for one entry, until that is written."""
        if content is None:
            return 0
        self._tickets += 1
        self._contents[self._tickets] = content
        return self._tickets

    def write(self, entries: Entries, rows: Integers, labels: list[Label]) -> None:
        """In the order of the rows of the trace that count them, and then as they were sent."""
        if self._sink is None or not len(entries):
            return
        if (rows[1:] < rows[:-1]).any():
            entries = entries.take(np.argsort(rows, kind="stable"))
        weights = entries["count"]
        if self.payloads:
            numbers = np.array([math.prod(label.shape or ()) for label in labels])
            weights = weights * (1 + numbers[entries["label"]] // _NUMBERS_A_ROW)
        ends = weights.cumsum()
        for part in np.split(entries, np.flatnonzero(np.diff(ends // _ROWS_AT_ONCE)) + 1):
            self._sink(self._messages(part, labels))

    def _messages(self, entries: Entries, labels: list[Label]) -> Messages:
        counts = entries["count"]

        def each(values: ArrayLike) -> NDArray[np.int32]:
            return np.repeat(np.asarray(values, np.int32), counts)

        starts = counts.cumsum() - counts
        link = np.arange(counts.sum()) + np.repeat(entries["first"] - starts, counts)
        src, dst, _ = self._network.topology.links
        kinds = list(dict.fromkeys(label.kind for label in labels))
        arrived = np.repeat(entries["left"], counts) + self._network.links.latency[link]
        messages = Messages(
            sent=np.repeat(entries["sent"] / TICKS_PER_SECOND, counts),
            arrived=arrived / TICKS_PER_SECOND,
            src=src[link].astype(np.int32),
            dst=dst[link].astype(np.int32),
            kind=(each(np.array([kinds.index(label.kind) for label in labels])[entries["label"]]), kinds),
            iteration=each(entries["iteration"]),
            k=each(np.array([-1 if label.k is None else label.k for label in labels])[entries["label"]]),
            bytes=each(entries["size"]),
            attempt=each(entries["attempt"]),
        )
        held = np.flatnonzero(entries["ticket"])
        if len(held):
            messages["values"], messages["payload"] = [None] * len(link), [None] * len(link)
            messages["shape"] = [None] * len(link)
        for ticket, label, start, count in np.c_[entries["ticket"], entries["label"], starts, counts][
            held
        ].tolist():
            values, vectors = self._contents.pop(ticket)
            span = slice(start, start + count)
            messages["values"][span] = [values] * count
            if vectors is not None:
                messages["payload"][span] = vectors[src] if vectors.ndim == 2 else [vectors] * count
                messages["shape"][span] = [labels[label].shape] * count
        return messages
