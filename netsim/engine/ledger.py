"""The record of everything put on a link. Every count in a results folder is a sum over it.

Entries wait until the observer accepts their row, so traffic past the end of a run is never counted.
"""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim.engine.entries import ENTRY, Entries
from netsim.engine.labels import Labels
from netsim.engine.message_log import MessageLog
from netsim.network.network import Network
from netsim.records import Floats, Integers
from netsim.units import TICKS_PER_SECOND

_PERSISTENT = 10
"""Attempts after which a message on a link with outages is taken to be waiting one out."""

Amounts = dict[str, NDArray[Any]]
"""By the name of a column of links.csv: counts, but for `delay`."""


class Totals(NamedTuple):
    """Up to each of some rows."""

    exchanges: Floats
    messages: Floats
    bytes: Floats


class Ledger:
    def __init__(self, network: Network, log: MessageLog, length: int) -> None:
        self.log, self._network, self._vector_bytes = log, network, 8 * length
        self.labels = Labels((length,), one_shape=network.asynchronous)
        self.link_count = len(network.links.latency)
        self._fresh = bytearray()
        self.record = self._fresh.extend
        """Takes what `pack_entry` gives."""
        self._waiting: Entries = np.empty(0, ENTRY)
        self._steps: Amounts = {}
        """How each total changes from one link to the next, since an entry covers a span of them."""
        # Of the accepted entries:
        self.totals: Counter[str] = Counter()
        self.last_sent = 0.0
        self.outage_repeats = 0
        self.last_free = 0.0
        """When the messages that had to queue have all begun to leave, at the earliest."""
        self.smallest, self.largest = math.inf, -math.inf
        """Of the messages with arrays, without their headers, in units of one p-vector."""

    def waiting(self) -> Entries:
        """The entries that are not yet accepted, in the order of their sending."""
        if self._fresh:
            self._waiting = np.frombuffer(self._waiting.tobytes() + self._fresh, ENTRY)
            self._fresh.clear()
        return self._waiting

    def running_totals(self, rows: Integers, count: int) -> Totals:
        """Up to each of the next `count` rows. `rows` has the one, from 0, of each waiting entry."""
        entries, rows = self._waiting, np.minimum(rows, count)

        def running(name: str, amount: Integers | NDArray[np.bool_] | int) -> Floats:
            sums = np.bincount(rows, amount * entries["count"], count + 1)[:count]
            return np.asarray(self.totals[name] + sums.cumsum(), float)

        vectors = running("vectors", self._is_vector(entries) & (entries["attempt"] == 1))
        return Totals(
            vectors / max(self.link_count, 1), running("messages", 1), running("bytes", entries["size"])
        )

    def accept(self, rows: Integers, count: float) -> None:
        """Count and log the waiting entries of the next `count` rows."""
        due = rows < count
        entries, self._waiting = self._waiting.compress(due), self._waiting.compress(~due)
        first, spans = entries["first"].copy(), entries["count"].copy()
        for name, amount in self._amounts(entries).items():
            if name not in self._steps:
                self._steps[name] = np.zeros(self.link_count + 1, amount.dtype)
            if amount.any():
                self.totals[name] += amount.dot(spans).item()
                np.add.at(self._steps[name], first, amount)
                np.subtract.at(self._steps[name], first + spans, amount)
        self.last_sent = float(entries["sent"].max(initial=self.last_sent))
        self.last_free = float(np.fmax.reduce(self._queued_until(entries), initial=self.last_free))
        arrays = self._is_vector(entries) & (spans > 0)
        self._note_sizes(entries["size"][arrays], first[arrays])
        if faulty := list(self._network.outages.links):
            self.outage_repeats += int(np.isin(first[entries["attempt"] > _PERSISTENT], faulty).sum())
        self.log.write(entries, rows[due], self.labels.all)

    def per_link(self) -> Amounts:
        """Totals on each directed link; `delay` is the mean from sending to arrival, in seconds."""
        columns = {name: steps.cumsum()[:-1] for name, steps in self._steps.items()}
        arrived = columns["messages"] - columns["lost"]
        queued = np.divide(columns["delay"], arrived, out=np.full(len(arrived), math.nan), where=arrived > 0)
        return columns | {"delay": np.round(queued + self._network.links.latency, 3) / TICKS_PER_SECOND}

    def _note_sizes(self, with_headers: Integers, links: Integers) -> None:
        sizes = (with_headers - self._network.links.header[links]) / self._vector_bytes
        self.smallest = float(sizes.min(initial=self.smallest))
        self.largest = float(sizes.max(initial=self.largest))

    def _queued_until(self, entries: Entries) -> Floats:
        if "bandwidth" not in self._network.features:
            return np.zeros(0)
        links, first = self._network.links, entries["first"]
        begun: Floats = entries["left"] - entries["size"] * links.per_byte[first] - links.jitter[first]
        return begun

    def _is_vector(self, entries: Entries) -> NDArray[np.bool_]:
        return np.array([label.shape is not None for label in self.labels.all], bool).take(entries["label"])

    def _amounts(self, entries: Entries) -> Amounts:
        """What each entry adds to each link of its span."""
        is_vector = self._is_vector(entries)
        is_ack = np.array([label.kind == "ack" for label in self.labels.all], bool).take(entries["label"])
        repeat, lost = entries["attempt"] > 1, np.isnan(entries["left"])
        signal = ~(is_vector | is_ack | repeat)
        counts = {
            "messages": np.ones(len(entries), bool),
            "bytes": entries["size"],
            "lost": lost,
            "vectors": is_vector & ~repeat,
            "signals": signal,
            "signal_bytes": signal * entries["size"],
            "acks": is_ack,
            "repeats": repeat,
        }
        amounts: Amounts = {name: count.astype(np.int64) for name, count in counts.items()}
        return amounts | {"delay": np.where(lost, 0.0, entries["left"] - entries["sent"])}
