"""The message log: one line for each message that a ledger accepts."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents import Vector
from netsim.engine.entries import Content, Entries
from netsim.engine.labels import Label
from netsim.network.network import Network
from netsim.records import Integers, Messages
from netsim.units import TICKS_PER_SECOND

_NUMBERS_A_ROW = 32
"""Of a payload, that weigh as much as one more row."""


@dataclass
class Lines:
    """Some messages, as columns with the meanings that they have in an entry."""

    link: NDArray[Any]
    label: NDArray[Any]
    iteration: NDArray[Any]
    sent: NDArray[Any]
    left: NDArray[Any]
    size: NDArray[Any]
    attempt: NDArray[Any]
    _: KW_ONLY
    values: list[tuple[int, ...] | None] | None = None
    payload: list[Vector | None] | None = None

    def take(self, order: Integers) -> "Lines":
        def taken(column: Any) -> Any:
            return column[order] if isinstance(column, np.ndarray) else column and [column[k] for k in order]

        return Lines(**{name: taken(column) for name, column in vars(self).items()})


class MessageLog:
    ROWS_AT_ONCE = 1 << 18

    def __init__(self, network: Network, sink: Callable[[Messages], None] | None, payloads: bool) -> None:
        self._network, self._sink = network, sink
        self.is_kept = sink is not None
        self.payloads = payloads and self.is_kept
        self._contents: dict[int, Content] = {}
        self._tickets = 0

    def content(self, values: tuple[int, ...] | None, vector: Vector | None) -> Content | None:
        """What of this the log will show, if anything."""
        if not self.payloads:
            vector = None
        if self._sink is None or (values is None and vector is None):
            return None
        return Content(values, vector)

    def ticket(self, content: Content) -> int:
        """Hold the content for one entry, until that is written."""
        self._tickets += 1
        self._contents[self._tickets] = content
        return self._tickets

    def weight(self, label: Label) -> int:
        """Of one such message, in rows."""
        return 1 + self.payloads * math.prod(label.shape or ()) // _NUMBERS_A_ROW

    def write_entries(self, entries: Entries, rows: Integers, labels: list[Label]) -> None:
        """In the order of the rows of the trace that count them, and then as they were sent."""
        if self._sink is None or not len(entries):
            return
        if (rows[1:] < rows[:-1]).any():
            entries = entries.take(np.argsort(rows, kind="stable"))
        weights = entries["count"]
        if self.payloads:
            weights = weights * np.array(list(map(self.weight, labels)))[entries["label"]]
        for part in np.split(entries, np.flatnonzero(np.diff(weights.cumsum() // self.ROWS_AT_ONCE)) + 1):
            self.write(self._expanded(part), labels)

    def _expanded(self, entries: Entries) -> Lines:
        counts = entries["count"]
        starts = counts.cumsum() - counts
        link = np.arange(counts.sum()) + np.repeat(entries["first"] - starts, counts)
        columns = ("label", "iteration", "sent", "left", "size", "attempt")
        lines = Lines(link, *(np.repeat(entries[name], counts) for name in columns))
        if entries["ticket"].any():
            lines.values, lines.payload = [None] * len(link), [None] * len(link)
            for ticket, start, count in np.c_[entries["ticket"], starts, counts][
                entries["ticket"] > 0
            ].tolist():
                values, vector = self._contents.pop(ticket)
                lines.values[start : start + count] = [values] * count
                lines.payload[start : start + count] = [vector] * count
        return lines

    def write(self, lines: Lines, labels: list[Label]) -> None:
        assert self._sink
        src, dst, _ = self._network.topology.links
        kinds = list(dict.fromkeys(label.kind for label in labels))
        messages = Messages(
            sent=lines.sent / TICKS_PER_SECOND,
            arrived=(lines.left + self._network.links.latency[lines.link]) / TICKS_PER_SECOND,
            src=src[lines.link].astype(np.int32),
            dst=dst[lines.link].astype(np.int32),
            kind=(np.array([kinds.index(label.kind) for label in labels], np.int32)[lines.label], kinds),
            iteration=lines.iteration.astype(np.int32),
            k=np.array([-1 if label.k is None else label.k for label in labels], np.int32)[lines.label],
            bytes=lines.size.astype(np.int32),
            attempt=lines.attempt.astype(np.int32),
        )
        if lines.values is not None and lines.payload is not None:
            messages["values"], messages["payload"] = lines.values, lines.payload
            if self.payloads:
                messages["shape"] = [labels[label].shape for label in lines.label.tolist()]
        self._sink(messages)
