"""The links of a run, and what all ports share."""

from netsim.engine.clock import Clock
from netsim.engine.courier import Courier
from netsim.engine.ledger import Ledger
from netsim.engine.link import Link
from netsim.engine.tally import Tally
from netsim.engine.timeouts import Timeouts
from netsim.instance import Instance


class Wire:
    """Each link is made when first used, as most on an ideal network never are."""

    def __init__(self, instance: Instance, clock: Clock, ledger: Ledger, tallies: list[Tally]) -> None:
        self.instance, self.clock, self.ledger, self.tallies = instance, clock, ledger, tallies
        self.timeouts = Timeouts(instance)
        self.courier = Courier(instance, clock, ledger.labels, tallies, self.timeouts)
        self._links: dict[int, Link] = {}

    def both_ways(self, number: int) -> tuple[Link, Link]:
        return self._link(number), self._link(int(self.instance.network.topology.way_back[number]))

    def _link(self, number: int) -> Link:
        if number not in self._links:
            sender = self.tallies[self.instance.network.topology.links[0][number]]
            self._links[number] = Link(number, self.instance, self.clock, self.ledger, sender)
        return self._links[number]
