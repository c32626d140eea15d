"""What goes into a run beside its method and instance, and what comes out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from agents import Vector
from netsim.engine.conduct import Conduct
from netsim.engine.ledger import Ledger
from netsim.engine.rows import Deed
from netsim.metrics import Metric
from netsim.records import Event, Messages, RowKind, Status, Trace
from netsim.targets import Crossings, Target

STOPPED_BY_THEMSELVES = "the nodes stopped by themselves"


@dataclass
class Budget:
    """The first one met ends the run."""

    iterations: int
    exchanges: int | None = None
    time: float | None = None
    bytes: int | None = None
    target: Target | None = None
    from_row: float = 0
    """The target counts only from this row on. Under `hold`, a watch has ruled out the earlier crossings."""
    cut: Mapping[str, float] = field(default_factory=dict)
    """Values of columns at which a try is cut."""


@dataclass
class Outputs:
    trace: Callable[[Trace], None] | None = None
    every: int = 1
    messages: Callable[[Messages], None] | None = None
    payloads: bool = False
    iterates: Callable[[Vector], None] | None = None
    """Gets every row's x, as rows × n × p."""
    metrics: Sequence[str | Metric] = ()
    """Columns of the trace that take time, and are asked for."""


@dataclass
class Ending:
    """How an engine came to a halt, if the observer had not stopped it, and what it saw on the way."""

    status: Status
    note: str = ""
    unmodelled: str | None = None
    """What the program asked for that this engine cannot model, if that is why it failed."""
    time: float = 0.0
    stale: int = 0
    events: list[tuple[Deed, Event]] = field(default_factory=list)
    abandoned: list[Deed] = field(default_factory=list)
    conduct: Conduct = field(default_factory=Conduct)


@dataclass
class Outcome:
    status: Status
    note: str
    unmodelled: str | None
    rows: RowKind
    first_error: float
    peak_error: float
    """The greatest finite error of any row; with no x*, measured from 0."""
    halfway: float | None
    """For a try that was cut, the target's column in its middle, which tells how fast it was getting on."""
    falls: dict[str, int]
    """For each user's column that fell from one measured row to the next, the first row where it did."""
    reached: bool
    """Whether the target ended the run."""
    crossings: Crossings | None
    last: dict[str, float]
    """All columns of the last row. A user's column that the row lacks has its last value."""
    work: dict[str, float]
    """The evaluations up to the last row, as means over the nodes, by their keys in `compute`."""
    iterations: int
    time: float
    error: float
    metrics: dict[str, float]
    """Like iterations, time and error, those of the last row. A metric that it lacks has its last value."""
    unmeasured: str
    """Why the problem's metrics are missing from some rows."""
    until: float
    """The tick up to which the files tell what happened."""
    iterates: Vector
    ledger: Ledger
    events: list[Event]
    stale: int
    abandoned: int
    conduct: Conduct


class Watched(NamedTuple):
    """What a run comes to under `hold`."""

    status: Status
    """`converged` if a crossing held."""
    last: dict[str, float]
    """The columns of the row at which the run ends: the crossing that held, or the last within the budget."""
    crossings: Crossings
    exchanges: float
    """Of all rows, the watched ones included."""
    failure: str | None
    """The exception that ended the watch, if one did."""
