"""The array engine's ledger. It records loads: one message on each link in use, none of them lost."""

from collections import Counter, defaultdict
from itertools import zip_longest
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from agents import Vector
from agents.vectors import Indices, Scalar
from netsim.engine.ledger import COUNTS, Amounts, Ledger
from netsim.engine.message_log import Lines, MessageLog
from netsim.engine.rows import Deeds
from netsim.engine.wiring import Load
from netsim.network.network import Network
from netsim.records import Integers

_LINKS_IN_WAITING = 2**22
"""Summed over the rows that wait, since each may hold a value for each link."""
_UNSPREAD = 8


class Logged(NamedTuple):
    """What the message log needs of one load."""

    iteration: int
    label: int
    load: Load
    sent: Scalar
    left: Scalar
    values: tuple[int, ...] | None = None
    vectors: tuple[Vector, Indices] | None = None
    """Some rows, and the one that each link carried."""


class LoadLedger(Ledger):
    def __init__(self, network: Network, log: MessageLog, length: int) -> None:
        super().__init__(network, log, length)
        self.most_rows = min(self.most_rows, _LINKS_IN_WAITING // (1 + self.link_count))
        self.logged: list[Logged] = []
        self._iterations: list[int] = []
        self._loads: list[Load] = []
        """These two have an item for each record that waits."""
        self._delays: defaultdict[tuple[int, Load], Scalar] = defaultdict(float)
        """Of those that wait, summed by iteration and load."""
        self._uses: Counter[Load] = Counter()
        self._load_delays: defaultdict[Load, Scalar] = defaultdict(float)
        """These two are accepted. For speed, they are spread over their links only now and then."""
        self._columns: Amounts = {name: np.zeros(self.link_count, np.int64) for name in COUNTS}
        self._columns["delay"] = np.zeros(self.link_count)

    def record(self, iteration: int, load: Load, sent: Scalar, left: Scalar) -> None:
        self._iterations.append(iteration)
        self._loads.append(load)
        if left is not sent:
            self._delays[iteration, load] += left - sent

    def waiting(self) -> Deeds:
        iterations = np.array(self._iterations, np.int64)
        return Deeds(np.zeros(len(iterations)), 0 * iterations, iterations, iterations)

    def _waiting_totals(self) -> tuple[Integers, ...]:
        names = "vectors", "count", "total", "broadcast"
        return tuple(np.fromiter(map(attrgetter(name), self._loads), np.int64) for name in names)

    def accept(self, rows: Integers, count: float) -> None:
        if not (due := int((rows < count).sum())):
            return
        last, uses = self._iterations[due - 1], Counter(self._loads[:due])
        del self._iterations[:due], self._loads[:due]
        for load, times in uses.items():
            for name, amount in _counts(load, load.count, load.total).items():
                self.totals[name] += times * amount
            self.totals["broadcast_bytes"] += times * load.broadcast
            if load.vectors:
                self._note_sizes(np.array(load.sizes))
        self._uses.update(uses)
        for iteration, load in [key for key in self._delays if key[0] <= last]:
            self._load_delays[load] += self._delays.pop((iteration, load))
        if len(self._uses) > min(_UNSPREAD, self.most_rows + 1):
            self._sums()
        self._write_log(last)

    def _sums(self) -> Amounts:
        for load, times in self._uses.items():
            for name, amount in _counts(load, 1, load.bytes).items():
                self._columns[name][load.wiring.links] += times * amount
            self._columns["delay"][load.wiring.links] += self._load_delays.pop(load, 0)
        self._uses.clear()
        return self._columns

    def _write_log(self, last: int) -> None:
        """Up to this iteration. Within each, nodes that keep different times are sorted by them."""
        due = [each for each in self.logged if each.iteration <= last]
        del self.logged[: len(due)]
        piece, weight = list[Logged](), 0
        for each, after in zip_longest(due, due[1:]):
            piece.append(each)
            weight += each.load.count * self.log.weight(self.labels.all[each.label])
            may_end = after is None or after.iteration > each.iteration or type(after.sent) is float
            if after is None or (may_end and weight >= self.log.ROWS_AT_ONCE):
                self.log.write(self._lines(piece), self.labels.all)
                piece, weight = [], 0

    def _lines(self, piece: list[Logged]) -> Lines:
        counts, numbers = [each.load.count for each in piece], np.arange(self.link_count)

        def spread(values: list[Scalar]) -> Vector:
            if not any(isinstance(value, np.ndarray) for value in values):  # for speed
                return np.repeat(values, counts)
            return np.concatenate(
                [np.full(count, value) for count, value in zip(counts, values, strict=True)]
            )

        iteration, label, loads, sent, left, *_ = map(list, zip(*piece, strict=True))
        lines = Lines(
            np.concatenate([numbers[load.wiring.links] for load in loads]),
            *map(spread, (label, iteration, sent, left, [load.bytes for load in loads], [1] * len(piece))),
        )
        if any(each.values or each.vectors for each in piece):
            lines.values, lines.payload = [], []
            for each, count in zip(piece, counts, strict=True):
                lines.values += [each.values] * count
                lines.payload += list(each.vectors[0][each.vectors[1]]) if each.vectors else [None] * count
        in_step = all(type(time) is float for time in sent)
        return lines if in_step else lines.take(np.lexsort((lines.sent, lines.iteration)))


def _counts(load: Load, messages: int, size: Scalar) -> dict[str, Scalar]:
    kind = {"vectors": messages} if load.vectors else {"signals": messages, "signal_bytes": size}
    return {"messages": messages, "bytes": size, **kind}
