"""What all methods of a trial meet. A scenario builds it, and an engine runs on it."""

from dataclasses import dataclass, field
from functools import cached_property

from agents import Codec, Vector
from agents.codecs import is_lossy
from netsim.diagnostics import Notes
from netsim.network.network import Network
from netsim.problem.objective import Objective
from netsim.streams import Streams


@dataclass
class Instance:
    network: Network
    objective: Objective
    x0: Vector
    streams: Streams
    notes: Notes
    settling_points: dict[float, Vector | None] = field(default_factory=dict)
    """y* for each α that anyone has asked about."""

    @cached_property
    def lossy_link_codecs(self) -> list[Codec]:
        """The links' codecs that alter a vector, each once."""
        codecs = self.network.links.codec if "codec" in self.network.features else []
        distinct = {id(codec): codec for codec in codecs if codec}.values()
        return [codec for codec in distinct if is_lossy(codec, self.objective.dimension)]
