"""The named shapes of what a run measures, on their way from an engine to the results folder."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from netsim.errors import printable

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Status = Literal["completed", "converged", "stopped", "diverged", "stalled", "failed", "cut"]
"""Only a try of a search is cut."""
RowKind = Literal["iterations", "snapshots"]


class Trace(NamedTuple):
    """Some rows of trace.csv."""

    iteration: Integers
    time: Floats
    exchanges: Floats
    messages: Floats
    bytes: Floats
    gradients: Floats
    hessians: Floats
    error: Floats
    cost: Floats
    penalized: Floats
    consensus: Floats
    more: dict[str, Floats]
    """`gap`, and the columns that only some runs have, or only some rows."""

    def columns(self) -> dict[str, NDArray[Any]]:
        return dict(zip(TRACE, self[:-1], strict=True)) | self.more

    def rows(self, which: slice | NDArray[np.bool_]) -> "Trace":
        more = {name: column[which] for name, column in self.more.items()}
        return Trace._make([*(column[which] for column in self[:-1]), more])


TRACE = Trace._fields[:-1]


class Messages(TypedDict):
    """Some rows of the message log."""

    sent: Floats
    arrived: Floats
    """NaN if lost."""
    src: NDArray[np.int32]
    dst: NDArray[np.int32]
    kind: tuple[NDArray[np.int32], list[str]]
    """Places in a list of words, and that list."""
    iteration: NDArray[np.int32]
    k: NDArray[np.int32]
    """−1 for none."""
    bytes: NDArray[np.int32]
    attempt: NDArray[np.int32]
    values: NotRequired[list[tuple[int, ...] | None]]
    payload: NotRequired[list[Floats | None]]
    """Flat, row by row."""
    shape: NotRequired[list[tuple[int, ...] | None]]


class Event(NamedTuple):
    """A row of events.csv."""

    time: float
    node: int
    event: str
    iteration: int
    stage: int | None
    alpha: float | None


class Measured(TypedDict, total=False):
    """What a run adds to its row of the summary. One that failed outside the nodes has only some."""

    status: Status
    iterations: int
    exchanges: float
    messages: int
    bytes: int
    time: float
    error: float | None
    signals: int
    signal_bytes: int
    acks: int
    repeats: int
    lost: int
    target: float | None
    floor: float | None
    note: str
    rows: RowKind
    stale: int


class Spent(NamedTuple):
    """What a run or a try paid: up to its target if it reached that, and else up to its end."""

    status: Status
    reached: bool
    iterations: int
    exchanges: float
    messages: int
    bytes: int
    time: float
    error: float | None
    cost: float | None
    halfway: float | None
    """The error in the middle of a try that was cut."""

    @classmethod
    def of(cls, row: Mapping[str, Any], reached: bool) -> "Spent":
        counts = [row.get(name) or 0 for name in cls._fields[2:-3]]
        return cls._make([row["status"], reached, *counts, *map(row.get, cls._fields[-3:])])

    def on(self, name: str) -> float:
        """One of its numbers, and infinity for one that it lacks."""
        value = getattr(self, name)
        return math.inf if value is None or math.isnan(value) else float(value)


def has_reached(row: Mapping[str, Any]) -> bool:
    """Whether this row of the summary ended below its own target."""
    return bool(row.get("target") and row.get("error") is not None and row["error"] < row["target"])


class Tuned(TypedDict):
    """How a run came by its setting."""

    search: str
    """The name of its file in tuning/."""
    asked: dict[str, object]
    """What the scenario gives for each tuned parameter."""
    x: str
    trials: list[int]
    reached: int
    """In how many of those the setting reached the target."""


_TAKEN = {*TRACE, "gap", *Measured.__annotations__, "run", "method", "trial", "type", "family", "with"}


def is_of_a_method(key: str) -> bool:
    """Whether a swept or drawn key lies in the scenario's `methods`."""
    return key.casefold().startswith("methods")


def column_for(name: str, source: str, others: list[str]) -> str:
    """A user's name for a metric, behind a prefix if the trace or the summary has it already."""
    name = printable(name).strip()[:100] or source
    while name in _TAKEN or name in others:
        name = f"{source}_{name}"
    return name


def reversals(src: Integers, dst: Integers) -> Integers:
    """For each of some links, which are sorted by these two, the place of the opposite one, or −1."""
    found = np.searchsorted(src << 32 | dst, dst << 32 | src).clip(max=len(src) - 1)
    return np.where((src[found] == dst) & (dst[found] == src), found, -1)
