"""The links of a run, and what all ports share."""

from collections import defaultdict

from netsim.engine.clock import Clock
from netsim.engine.courier import Courier
from netsim.engine.entry_ledger import EntryLedger
from netsim.engine.link import Link, SharedLink, Uplink
from netsim.engine.tally import Tally
from netsim.engine.timeouts import Timeouts
from netsim.instance import Instance


class Wire:
    """Each link is made when first used, as most on an ideal network never are."""

    def __init__(self, instance: Instance, clock: Clock, ledger: EntryLedger, tallies: list[Tally]) -> None:
        self.instance, self.clock, self.ledger, self.tallies = instance, clock, ledger, tallies
        self.timeouts = Timeouts(instance)
        self.courier = Courier(instance, clock, ledger.labels, tallies, self.timeouts)
        self.free_arrays: set[str] = set()
        self._links: dict[int, Link] = {}
        self._uplinks = defaultdict[int, Uplink](Uplink)

    def both_ways(self, number: int) -> tuple[Link, Link | None]:
        back = int(self.instance.network.topology.way_back[number])
        return self._link(number), self._link(back) if back >= 0 else None

    def _link(self, number: int) -> Link:
        if number not in self._links:
            sender = int(self.instance.network.topology.links[0][number])
            parts = number, self.instance, self.clock, self.ledger, self.tallies[sender]
            shared = self.instance.network.shares_uplink[sender]
            self._links[number] = SharedLink(self._uplinks[sender], *parts) if shared else Link(*parts)
        return self._links[number]
