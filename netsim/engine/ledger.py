"""The record of everything put on a link. Every count in a results folder is a sum over it.

What is recorded waits until the observer accepts its row, so traffic past the end of a run is never counted.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim.engine.labels import Labels
from netsim.engine.message_log import MessageLog
from netsim.engine.rows import Deeds
from netsim.network.network import Network
from netsim.records import Floats, Integers
from netsim.units import TICKS_PER_SECOND

COUNTS = ("messages", "bytes", "lost", "vectors", "signals", "signal_bytes", "acks", "repeats")
Amounts = dict[str, NDArray[Any]]
"""By the name of a column of links.csv: the `COUNTS`, and `delay`."""


class Totals(NamedTuple):
    """Up to each of some rows."""

    exchanges: Floats
    messages: Floats
    bytes: Floats
    broadcast_bytes: Floats


class Ledger(ABC):
    def __init__(self, network: Network, log: MessageLog, length: int) -> None:
        self.log, self._network, self._vector_bytes = log, network, 8 * length
        self.labels = Labels((length,), one_shape=network.asynchronous)
        self.link_count = len(network.links.latency)
        self.most_rows = 256
        """That should wait at a time."""
        # Of what is accepted:
        self.totals: Counter[str] = Counter()
        self.last_sent = 0.0
        self.outage_repeats = 0
        self.last_free = 0.0
        """When the messages that had to queue have all begun to leave, at the earliest."""
        self.smallest, self.largest = math.inf, -math.inf
        """Of the messages with arrays, without their headers, in units of one p-vector."""

    def sizes(self) -> list[float]:
        """Of the smallest and the largest array that was sent, if any was."""
        return [self.smallest, self.largest] if self.totals["vectors"] else []

    @abstractmethod
    def waiting(self) -> Deeds:
        """The records that are not yet accepted."""

    @abstractmethod
    def accept(self, rows: Integers, count: float) -> None:
        """Count and log the waiting records of the next `count` rows. `rows` has that of each, from 0."""

    @abstractmethod
    def _waiting_totals(self) -> tuple[Integers, ...]:
        """The vectors, messages, bytes and broadcast bytes of each waiting record."""

    @abstractmethod
    def _sums(self) -> Amounts:
        """On each link. `delay` is the sum of the ticks from sending to arrival, less the latency."""

    def running_totals(self, rows: Integers, count: int) -> Totals:
        """Up to each of the next `count` rows."""
        rows = np.minimum(rows, count)
        vectors, *others = (
            np.asarray(self.totals[name] + np.bincount(rows, amounts, count + 1)[:count].cumsum(), float)
            for name, amounts in zip(("vectors", *Totals._fields[1:]), self._waiting_totals(), strict=True)
        )
        return Totals(vectors / max(self.link_count, 1), *others)

    def per_link(self) -> Amounts:
        """Totals on each directed link; `delay` is the mean from sending to arrival, in seconds."""
        columns = self._sums()
        arrived = columns["messages"] - columns["lost"]
        queued = np.divide(columns["delay"], arrived, out=np.full(len(arrived), math.nan), where=arrived > 0)
        return columns | {"delay": np.round(queued + self._network.links.latency, 3) / TICKS_PER_SECOND}

    def _note_sizes(self, without_headers: Integers) -> None:
        sizes = without_headers / self._vector_bytes
        self.smallest = float(sizes.min(initial=self.smallest))
        self.largest = float(sizes.max(initial=self.largest))
