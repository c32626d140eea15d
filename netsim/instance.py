"""What all methods of a trial meet. A scenario builds it, and an engine runs on it."""

from dataclasses import dataclass, field

from agents import Vector
from netsim.network.network import Network
from netsim.problem.objective import Objective
from netsim.streams import Streams


@dataclass
class Instance:
    network: Network
    objective: Objective
    x0: Vector
    streams: Streams
    notes: list[str]
    settling_points: dict[float, Vector | None] = field(default_factory=dict)
    """y* for each α that anyone has asked about."""
