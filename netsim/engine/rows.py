"""The two rules by which the nodes' reports become rows of the trace, and by which rows count traffic."""

from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from agents import Vector
from agents.requests import Report
from agents.vectors import Scalar
from netsim import limits
from netsim.engine.clock import Clock
from netsim.engine.tally import Tally
from netsim.records import Floats, Integers, RowKind


class Row(NamedTuple):
    x: Vector
    time: float
    gradients: float
    hessians: float
    cost_evaluations: float
    """Evaluations so far, as means over the nodes."""
    alpha: Scalar
    """The penalty that each node used, or None."""
    reported: Mapping[str, float] = {}
    """What nodes have named in their reports, as the mean over those that did."""
    stale: int = 0
    reports: Integers | None = None
    """In a snapshot, how many each node has made."""
    whole: bool = True
    """False for a last snapshot, taken before its n·t-th report."""


class Deed(NamedTuple):
    """Something that a node did, such as sending a message, which some row counts."""

    time: float
    node: int
    during: int
    """The iteration that the node was in."""
    iteration: int
    """The one that the deed belongs to: for an ack or a repeat, that of its message."""


class Deeds(NamedTuple):
    """Many of them, as columns."""

    time: Floats
    node: Integers
    during: Integers
    iteration: Integers

    @classmethod
    def of(cls, deeds: Sequence[Deed]) -> "Deeds":
        numbers = np.array([deed[1:] for deed in deeds], np.int64).reshape(-1, 3)
        return cls(np.array([deed.time for deed in deeds]), *numbers.T)


class Rows(ABC):
    """Rows gather in `ready`, and each pauses the clock so that the observer can take it."""

    kind: ClassVar[RowKind]
    count_later_traffic: ClassVar[bool]
    """Whether a row counts acks and repeats that come after it, and so has to wait for them."""

    def __init__(self, clock: Clock, x0: Vector, alpha: float | None, last: int) -> None:
        self._clock, self._shape, self._n = clock, x0.shape, len(x0)
        self.tallies = [Tally() for _ in x0]
        self.last = last
        """No later row is wanted."""
        self.complete = self.reports = 0
        self.ready = deque([Row(x0, 0.0, 0.0, 0.0, 0.0, _all_or_none([alpha] * self._n))])

    @abstractmethod
    def report(self, node: int, report: Report, alpha: float | None) -> bool:
        """Take a node's iterate, which ends its iteration. False if the node is to halt."""

    @abstractmethod
    def fail(self, node: int) -> None:
        """Want no row that would need more from this node."""

    @abstractmethod
    def finish(self) -> None:
        """The nodes have stopped, stalled or failed."""

    @staticmethod
    @abstractmethod
    def place(deeds: Deeds, rows: Sequence[Row], first: int) -> Integers:
        """For each deed, the place in `rows`, which start at row `first`, from which on it is counted."""

    def _close(self, row: Row) -> None:
        self.complete += 1
        self.ready.append(row)
        self._clock.pause()

    def _iterates(self, payloads: Sequence[bytes]) -> Vector:
        return np.ndarray(self._shape, float, b"".join(payloads))


_Noted = dict[int, dict[str, float]]
"""By node and name."""


def _means(noted: _Noted) -> dict[str, float]:
    """In the order of the nodes, so that timing cannot change a bit."""
    columns = defaultdict(list)
    for node in sorted(noted):
        for name, value in noted[node].items():
            columns[name].append(value)
    return {name: sum(values) / len(values) for name, values in columns.items()}


class _Gathering:
    """A row that only some nodes have reached."""

    def __init__(self, n: int) -> None:
        self.payloads, self.missing = [b""] * n, n
        self.alphas: list[float | None] = [None] * n
        self.gradients = self.hessians = self.values = 0
        self.noted: _Noted = {}


class Iterations(Rows):
    """Row t holds every node's t-th report, and counts what belongs to the iterations up to t."""

    kind = "iterations"
    count_later_traffic = True

    def __init__(self, clock: Clock, x0: Vector, alpha: float | None, last: int) -> None:
        super().__init__(clock, x0, alpha, last)
        self._open: dict[int, _Gathering] = {}

    def report(self, node: int, report: Report, alpha: float | None) -> bool:
        tally = self.tallies[node]
        iteration = tally.iteration
        tally.iteration = iteration + 1
        if iteration <= self.last:
            row = self._open.get(iteration)
            if row is None:
                row = self._open[iteration] = _Gathering(self._n)
            row.payloads[node], row.alphas[node] = report.payload, alpha
            row.gradients += tally.gradients
            row.hessians += tally.hessians
            row.values += tally.values
            if report.values:
                row.noted[node] = report.values
            row.missing -= 1
            if not row.missing:
                self._gather(iteration)
        # Nodes run on past the last row while slower ones catch up, or the budget would change the flags
        # and queues that those meet. Only a program that waits for no neighbour can get very far ahead.
        elif iteration > self.last + limits.REPORTS_AHEAD.most:
            return False
        self.reports += 1
        return True

    def _gather(self, iteration: int) -> None:
        row, n = self._open.pop(iteration), self._n
        x, time = self._iterates(row.payloads), self._clock.time
        self._close(
            Row(
                x,
                time,
                row.gradients / n,
                row.hessians / n,
                row.values / n,
                _all_or_none(row.alphas),
                _means(row.noted),
            )
        )

    def fail(self, node: int) -> None:
        """The others finish the iterations before its present one, since the run may end among those."""
        self.last = min(self.last, self.tallies[node].iteration - 1)

    def finish(self) -> None:
        """An iteration that only some reported has no row."""

    @staticmethod
    def place(deeds: Deeds, rows: Sequence[Row], first: int) -> Integers:
        return deeds.iteration - first


_Work = tuple[float, int, int, Scalar, Scalar, int, Scalar]
"""Time, node and its iteration; then gradients, Hessians and stale vectors."""


class _DatedTally(Tally):
    __slots__ = ("_clock", "_diary", "_node")

    def __init__(self, node: int, clock: Clock, diary: list[_Work]) -> None:
        super().__init__()
        self._node, self._clock, self._diary = node, clock, diary

    def add(self, gradients: Scalar, hessians: Scalar, stale: int, values: Scalar = 0) -> None:
        Tally.add(self, gradients, hessians, stale, values)
        self._diary.append((self._clock.time, self._node, self.iteration, gradients, hessians, stale, values))


class Snapshots(Rows):
    """Row t is the network at its (n·t)-th report, from whichever nodes.

    It counts all that was done before that instant, and of that instant, what each node did up to its
    latest report. So nodes that keep in step give the same rows as under `Iterations`.
    """

    kind = "snapshots"
    count_later_traffic = False

    def __init__(self, clock: Clock, x0: Vector, alpha: float | None, last: int) -> None:
        super().__init__(clock, x0, alpha, last)
        self._uncounted: list[_Work] = []
        self._gradients = self._hessians = self._stale = self._values = 0
        self.tallies = [_DatedTally(node, clock, self._uncounted) for node in range(self._n)]
        self._payloads, self._alphas = [x.tobytes() for x in x0], [alpha] * self._n
        self._reported = [0] * self._n
        self._latest = 0.0
        self._noted: _Noted = defaultdict(dict)
        self.ready[0] = self._snapshot()

    def report(self, node: int, report: Report, alpha: float | None) -> bool:
        tally = self.tallies[node]
        if self.complete < self.last:
            self._payloads[node], self._alphas[node] = report.payload, alpha
            self._reported[node] = tally.iteration
            if report.values:
                self._noted[node].update(report.values)
            self._latest = self._clock.time
            self.reports += 1
            if not self.reports % self._n:
                self._close(self._snapshot())
        tally.iteration += 1
        return True

    def fail(self, node: int) -> None:
        self.last = self.complete

    def finish(self) -> None:
        if self.reports % self._n:
            self._close(self._snapshot()._replace(whole=False))

    def _snapshot(self) -> Row:
        n, later = self._n, []
        for work in self._uncounted:
            time, node, during, gradients, hessians, stale, values = work
            if time < self._latest or during <= self._reported[node]:
                self._gradients += gradients
                self._hessians += hessians
                self._stale += stale
                self._values += values
            else:
                later.append(work)
        self._uncounted[:] = later
        return Row(
            self._iterates(self._payloads),
            self._latest,
            self._gradients / n,
            self._hessians / n,
            self._values / n,
            _all_or_none(self._alphas),
            _means(self._noted),
            self._stale,
            np.array(self._reported),
        )

    @staticmethod
    def place(deeds: Deeds, rows: Sequence[Row], first: int) -> Integers:
        times = np.array([*(row.time for row in rows), np.inf])
        reports = np.array([row.reports for row in rows])
        places = np.searchsorted(times, deeds.time)
        tied = np.flatnonzero(times[places] == deeds.time)
        while len(tied):
            tied = tied[reports[places[tied], deeds.node[tied]] < deeds.during[tied]]
            places[tied] += 1
            tied = tied[times[places[tied]] == deeds.time[tied]]
        return places


def _all_or_none(alphas: Sequence[float | None]) -> Floats | None:
    first = alphas[0]
    if first is not None and alphas.count(first) == len(alphas):  # for speed
        return np.full(len(alphas), first, float)
    return None if None in alphas else np.array(alphas, float)
