"""What goes into a run beside its method and instance, and what comes out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from agents import Vector
from netsim.engine.conduct import Conduct
from netsim.engine.ledger import Ledger
from netsim.engine.rows import Deed
from netsim.records import Event, Messages, RowKind, Status, Trace

STOPPED_BY_THEMSELVES = "the nodes stopped by themselves"


@dataclass
class Budget:
    """The first one met ends the run."""

    iterations: int
    exchanges: int | None = None
    time: float | None = None
    error: float | None = None
    bytes: int | None = None
    cut: Mapping[str, float] = field(default_factory=dict)
    """Counts at which a try is cut, by their names as axes."""


@dataclass
class Outputs:
    trace: Callable[[Trace], None] | None = None
    every: int = 1
    messages: Callable[[Messages], None] | None = None
    payloads: bool = False
    iterates: Callable[[Vector], None] | None = None
    """Gets every row's x, as rows × n × p."""
    metrics: Sequence[str] = ()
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
    halfway_error: float | None
    """For a try that was cut, to tell how fast it was getting on."""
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
