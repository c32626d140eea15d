"""What the observer and the ranks that hold nodes tell each other."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agents.vectors import Indices
from netsim.engine.runtime.messages import TagKey
from netsim.engine.simulated.host import Failure


class Job(NamedTuple):
    recipe: Any
    """What the rank builds its method, network and costs from."""
    placement: Indices
    dates_work: bool
    logs_values: bool
    logs_payloads: bool


@dataclass
class Batch:
    """All that one rank has recorded since its last batch."""

    rank: int
    sends: bytearray = field(default_factory=bytearray)
    left: list[float] = field(default_factory=list)
    """These two are as in `SendRecords`."""
    contents: list[tuple[tuple[int, ...] | None, bytes | None, int]] = field(default_factory=list)
    """Arguments for `MessageLog.hold`."""
    tags: list[TagKey] = field(default_factory=list)
    """Those that the rank has met for the first time."""
    calls: list[tuple[float, str, tuple[Any, ...]]] = field(default_factory=list)
    """Each is a time, a method of `Rows` and its arguments."""

    # The rank's state when it sent the batch.
    time: float = 0.0
    sent_to: Counter[int] = field(default_factory=Counter)
    received_from: Counter[int] = field(default_factory=Counter)
    """These two count MPI messages by rank, since the run began."""
    first_unsettled: float = 0
    """The first iteration with a message that still waits for its ack."""
    is_idle: bool = False
    """True if the rank will do nothing more unless it gets a message."""
    failure: Failure | None = None
