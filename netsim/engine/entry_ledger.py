"""The SimPy engine's ledger. It records entries: one message each, or one on each of a node's links."""

import numpy as np
from numpy.typing import NDArray

from netsim.engine.entries import ENTRY, Entries
from netsim.engine.ledger import Amounts, Ledger
from netsim.engine.message_log import MessageLog
from netsim.engine.rows import Deeds
from netsim.network.network import Network
from netsim.records import Floats, Integers

_PERSISTENT = 10
"""Attempts after which a message on a link with outages is taken to be waiting one out."""


class EntryLedger(Ledger):
    def __init__(self, network: Network, log: MessageLog, length: int) -> None:
        super().__init__(network, log, length)
        self._fresh = bytearray()
        self.record = self._fresh.extend
        """Takes what `pack_entry` gives."""
        self._waiting: Entries = np.empty(0, ENTRY)
        self._steps: Amounts = {}
        """How each total changes from one link to the next, since an entry covers a span of them."""

    def waiting(self) -> Deeds:
        if self._fresh:
            fresh = np.frombuffer(self._fresh, ENTRY).copy()
            starts = np.flatnonzero(fresh["radio"] == 0)
            fresh["radio"] = 0
            fresh["radio"][starts] = np.maximum.reduceat(fresh["size"] * (fresh["count"] > 0), starts)
            self._waiting = np.frombuffer(self._waiting.tobytes() + fresh.tobytes(), ENTRY)
            self._fresh.clear()
        entries, senders = self._waiting, self._network.topology.links[0]
        # A lone node's exchange has an entry but no link.
        nodes = senders[entries["first"]] if len(senders) else entries["first"]
        return Deeds(entries["sent"], nodes, entries["during"], entries["iteration"])

    def _waiting_totals(self) -> tuple[Integers, ...]:
        entries, spans = self._waiting, self._waiting["count"]
        vectors = spans * (self._is_vector(entries) & (entries["attempt"] == 1))
        return vectors, spans, spans * entries["size"], entries["radio"]

    def accept(self, rows: Integers, count: float) -> None:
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
        self.totals["broadcast_bytes"] += int(entries["radio"].sum())
        self.last_sent = float(entries["sent"].max(initial=self.last_sent))
        self.last_free = float(np.fmax.reduce(self._queued_until(entries), initial=self.last_free))
        arrays = self._is_vector(entries) & (spans > 0)
        self._note_sizes(entries["size"][arrays] - self._network.links.header[first[arrays]])
        if faulty := list(self._network.outages.links):
            self.outage_repeats += int(np.isin(first[entries["attempt"] > _PERSISTENT], faulty).sum())
        self.log.write_entries(entries, rows[due], self.labels.all)

    def _sums(self) -> Amounts:
        return {name: steps.cumsum()[:-1] for name, steps in self._steps.items()}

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
