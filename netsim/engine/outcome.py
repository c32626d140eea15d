"""How an engine came to a halt, and what a run returns."""

from dataclasses import dataclass, field

from netsim.engine.recording.terms import Recorded
from netsim.engine.runtime.diagnostics import ProgramFacts
from netsim.records import Status

STOPPED_BY_THEMSELVES = "the nodes stopped by themselves"


@dataclass
class Ending:
    """What an engine says of a run. If the observer has ended the run at a row, its verdict prevails."""

    status: Status
    note: str = ""
    unmodelled: str | None = None
    """What the program asked for that this engine cannot model, if that is why it failed."""
    time: float = 0.0
    stale: int = 0
    facts: ProgramFacts = field(default_factory=ProgramFacts)


@dataclass
class Outcome(Recorded):
    note: str
    """Why the run ended, unless a row ended it."""
    unmodelled: str | None
    facts: ProgramFacts
