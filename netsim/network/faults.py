"""When nodes and links are down."""

import math
from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass
from operator import itemgetter
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from netsim import units
from netsim.errors import InputError, under
from netsim.network.topology import Topology
from netsim.spec import NumberOrName, Seconds, Spec

Outage = tuple[float, float]
"""From its start up to, but not at, its end; in ticks."""


def _end(value: object) -> object:
    return "never" if value in ("never", math.inf) else units.number(value, units.TIME)


class Fault(Spec):
    link: tuple[NumberOrName, NumberOrName] | None = None
    node: NumberOrName | None = None
    down: tuple[Seconds, Annotated[float | Literal["never"], BeforeValidator(_end)]]


@dataclass
class Outages:
    """Sorted and disjoint, for each node and directed link that has any. A node takes its links down."""

    nodes: dict[int, list[Outage]]
    links: dict[int, list[Outage]]


def outages_from(faults: list[Fault], topology: Topology) -> Outages:
    nodes: defaultdict[int, list[Outage]] = defaultdict(list)
    links: defaultdict[int, list[Outage]] = defaultdict(list)
    for place, fault in enumerate(faults):
        start, end = fault.down
        outage = units.ticks(start), math.inf if end == "never" else units.ticks(end)
        with under(place):
            if outage[1] <= outage[0]:
                raise InputError("must end after it starts, or `never`", ("down",))
            if fault.link and fault.node is None:
                down = topology.both_ways(topology.link(fault.link))
            elif fault.node is not None and not fault.link:
                nodes[i := topology.node(fault.node)].append(outage)
                down = np.flatnonzero((topology.links[0] == i) | (topology.links[1] == i)).tolist()
            else:
                raise InputError("needs either `link` or `node`")
            for link in down:
                links[link].append(outage)
    return Outages(*({key: _merged(spans) for key, spans in part.items()} for part in (nodes, links)))


def _merged(outages: list[Outage]) -> list[Outage]:
    merged: list[Outage] = []
    for start, end in sorted(outages):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


def down_for_good(outages: list[Outage]) -> float:
    """When an outage that never ends begins; infinity if none does."""
    return outages[-1][0] if outages and outages[-1][1] == math.inf else math.inf


def next_outage(outages: list[Outage], now: float) -> Outage:
    """The first that has not ended by `now`; or if all have, one that never begins."""
    place = bisect_right(outages, now, key=itemgetter(1))
    return outages[place] if place < len(outages) else (math.inf, math.inf)


def up_again(outages: list[Outage], now: float) -> float:
    """The first moment, from `now` on, that is in no outage."""
    start, end = next_outage(outages, now)
    return end if start <= now else now
