"""The array engine's ledger. It records loads: one message on each link in use, none of them lost."""

from typing import NamedTuple

import numpy as np

from agents import Vector
from agents.vectors import Scalar
from netsim.engine.ledger import COUNTS, Amounts, Ledger
from netsim.engine.message_log import Lines, MessageLog
from netsim.engine.rows import Deeds
from netsim.engine.wiring import Load
from netsim.network.network import Network
from netsim.network.topology import Indices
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


class _Sum:
    """Of some uses of one load."""

    __slots__ = ("delay", "uses")

    def __init__(self, uses: int, delay: Scalar) -> None:
        self.uses, self.delay = uses, delay


class LoadLedger(Ledger):
    def __init__(self, network: Network, log: MessageLog, length: int) -> None:
        super().__init__(network, log, length)
        self.most_rows = min(self.most_rows, _LINKS_IN_WAITING // (1 + self.link_count))
        self.logged: list[Logged] = []
        self._waiting: dict[tuple[int, Load, bool], _Sum] = {}
        """By iteration, load, and whether that is a vector."""
        self._accepted: dict[tuple[Load, bool], _Sum] = {}
        """For speed, these are spread over their links only now and then."""
        self._columns: Amounts = {name: np.zeros(self.link_count, np.int64) for name in COUNTS}
        self._columns["delay"] = np.zeros(self.link_count)

    def record(self, iteration: int, load: Load, is_vector: bool, delay: Scalar) -> None:
        if (before := self._waiting.get(key := (iteration, load, is_vector))) is None:
            self._waiting[key] = _Sum(1, delay)
        else:
            before.uses, before.delay = before.uses + 1, before.delay + delay

    def waiting(self) -> Deeds:
        iterations = np.array([key[0] for key in self._waiting], np.int64)
        return Deeds(np.zeros(len(iterations)), 0 * iterations, iterations, iterations)

    def _waiting_totals(self) -> tuple[Integers, Integers, Integers]:
        totals = [
            (each.uses * load.wiring.count * is_vector, each.uses * load.wiring.count, each.uses * load.total)
            for (_, load, is_vector), each in self._waiting.items()
        ]
        vectors, messages, size = np.array(totals, np.int64).reshape(-1, 3).T
        return vectors, messages, size

    def accept(self, rows: Integers, count: float) -> None:
        items, due = list(self._waiting.items()), int((rows < count).sum())
        self._waiting, sums = dict(items[due:]), dict[tuple[Load, bool], _Sum]()
        for (_, load, is_vector), each in items[:due]:
            _add(sums, (load, is_vector), each)
        for (load, is_vector), each in sums.items():
            for name, amount in _counts(is_vector, load.wiring.count, load.total).items():
                self.totals[name] += each.uses * amount
            if is_vector and load.wiring.count:
                self._note_sizes(np.array(load.sizes))
            _add(self._accepted, (load, is_vector), each)
        if len(self._accepted) > min(_UNSPREAD, self.most_rows + 1):
            self._sums()
        if due and self.logged:
            self._write_log(last=items[due - 1][0][0])

    def _sums(self) -> Amounts:
        for (load, is_vector), each in self._accepted.items():
            for name, amount in _counts(is_vector, 1, load.bytes).items():
                self._columns[name][load.wiring.links] += each.uses * amount
            self._columns["delay"][load.wiring.links] += each.delay
        self._accepted.clear()
        return self._columns

    def _write_log(self, last: int) -> None:
        """Up to this iteration. Within each, nodes that keep different times are sorted by them."""
        due = [each for each in self.logged if each.iteration <= last]
        del self.logged[: len(due)]
        piece, weight = list[Logged](), 0
        for each, after in zip(due, [*due[1:], None], strict=True):
            piece.append(each)
            weight += each.load.wiring.count * self.log.weight(self.labels.all[each.label])
            may_end = after is None or after.iteration > each.iteration or type(after.sent) is float
            if after is None or (may_end and weight >= self.log.ROWS_AT_ONCE):
                self.log.write(self._lines(piece), self.labels.all)
                piece, weight = [], 0

    def _lines(self, piece: list[Logged]) -> Lines:
        counts, numbers = [each.load.wiring.count for each in piece], np.arange(self.link_count)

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


def _add(sums: dict[tuple[Load, bool], _Sum], key: tuple[Load, bool], more: _Sum) -> None:
    if (before := sums.setdefault(key, more)) is not more:
        before.uses, before.delay = before.uses + more.uses, before.delay + more.delay


def _counts(is_vector: bool, messages: int, size: Scalar) -> dict[str, Scalar]:
    kind = {"vectors": messages} if is_vector else {"signals": messages, "signal_bytes": size}
    return {"messages": messages, "bytes": size, **kind}
