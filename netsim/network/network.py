"""The `network` section of a scenario, and the network that it builds."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from agents import Vector
from netsim.errors import InputError, Mistakes, listed, under
from netsim.network.compute import Compute, ComputeSpec
from netsim.network.faults import Fault, Outages, down_for_good, schedule
from netsim.network.generators import Generated
from netsim.network.links import Links, LinksSpec, loss_range
from netsim.network.sources import GraphFile, Positions, Topohub
from netsim.network.topology import Topology
from netsim.network.weights import Rule, Weights, weigh
from netsim.spec import MatrixFile, Spec, one_of, word

Topologies = Generated | Topohub | GraphFile | Positions
Feature = Literal[
    "jitter",
    "loss",
    "codec",
    "faults",
    "recovery: stale",
    "asynchronous",
    "bandwidth",
    "compute",
    "random compute",
    "unequal latency",
    "unequal bandwidth",
    "unequal header",
    "unequal codec",
    "unequal compute",
]


@dataclass
class Network:
    topology: Topology
    weights: Weights
    links: Links
    outages: Outages
    compute: Compute
    asynchronous: bool

    @property
    def drifts(self) -> bool:
        """Whether nodes go on without their neighbours' vectors, and so fall out of step."""
        return self.asynchronous or self.links.stale

    @cached_property
    def features(self) -> set[Feature]:
        """What this network has beyond one latency and one header size. Each engine asks."""
        links = self.links
        present: dict[Feature, object] = {
            "jitter": links.jitter.any(),
            "loss": any(loss_range(loss)[1] for loss in set(links.loss)),
            "codec": links.codec.count(None) < len(links.codec),
            "faults": self.outages.links or self.outages.nodes,
            "recovery: stale": links.stale,
            "asynchronous": self.asynchronous,
            "bandwidth": links.per_byte.any(),
            "compute": self.compute.fixed.any(),
            "random compute": any(self.compute.random) or any(map(any, self.compute.random_at.values())),
            "unequal latency": _varies(links.latency),
            "unequal bandwidth": _varies(links.per_byte),
            "unequal header": _varies(links.header),
            "unequal codec": links.codec and links.codec.count(links.codec[0]) < len(links.codec),
            "unequal compute": _varies(self.compute.fixed),
        }
        return {name for name, found in present.items() if found}

    @cached_property
    def is_ideal(self) -> bool:
        """Whether links do nothing but take their latency, and each exchange waits for all its vectors."""
        return self.features <= {"unequal latency", "compute", "unequal compute", "random compute"}

    @cached_property
    def dead_from(self) -> Vector:
        """For each directed link, the tick from which it will never deliver; infinity if there is none."""
        ticks = np.full(len(self.links.loss), math.inf)
        for link, outages in self.outages.links.items():
            ticks[link] = down_for_good(outages)
        hopeless = {loss for loss in set(self.links.loss) if loss_range(loss)[0] == 1}
        if hopeless:
            ticks[[loss in hopeless for loss in self.links.loss]] = 0
        return ticks

    @cached_property
    def silent_from(self) -> float:
        """When the last link that could still deliver dies."""
        return float(self.dead_from.max()) if len(self.dead_from) else math.inf

    def dead_nodes(self, now: float) -> list[int]:
        return sorted(node for node, spans in self.outages.nodes.items() if down_for_good(spans) <= now)

    def parts(self, now: float) -> list[int]:
        """The sizes of the groups of living nodes that can still reach each other, largest first."""
        component = np.delete(self.topology.components(self.dead_from > now), self.dead_nodes(now))
        return sorted(np.unique(component, return_counts=True)[1].tolist(), reverse=True)


def _varies(values: NDArray[np.generic]) -> bool:
    return bool((values != values[:1]).any())


class NetworkSpec(Spec):
    topology: Annotated[Topologies, one_of("topology", Topologies)]
    weights: Annotated[Rule | MatrixFile, one_of("weights", MatrixFile, word("weight rule", Rule))] = (
        "lazy_metropolis"
    )
    links: LinksSpec = Field(default_factory=LinksSpec)
    compute: ComputeSpec = Field(default_factory=ComputeSpec)
    faults: list[Fault] = Field(default_factory=list)
    asynchronous: bool = False

    def build(self, topology: Topology, notes: list[str]) -> Network:
        with Mistakes() as mistakes:
            with mistakes.gathered(), under("weights"):
                weights = weigh(topology, self.weights, notes)
            with mistakes.gathered(), under("links"):
                links = self.links.build(topology, notes)
            with mistakes.gathered(), under("faults"):
                outages = schedule(self.faults, topology)
            with under("compute"):
                compute = self.compute.build(topology)
        if self.asynchronous and (instant := compute.instant_nodes()):
            who = "any node" if len(instant) == topology.n else listed((f"node {i}" for i in instant), 5)
            raise InputError(
                f"when nobody waits, only work makes time pass, and `compute` gives none to {who}; "
                "add, say, compute: {iteration: 1 ms}",
                ("asynchronous",),
            )
        for node in self._nodes_named():
            if isinstance(node, int) and topology.names[node] != str(node) and str(node) in topology.names:
                notes.append(
                    f"node {node} is the one named {topology.names[node]!r}; for the name {node}, use quotes"
                )
        return Network(topology, weights, links, outages, compute, self.asynchronous)

    def _nodes_named(self) -> list[int | str | None]:
        ends = [end for override in self.links.overrides for end in override.link]
        ends += [end for fault in self.faults for end in fault.link or ()]
        return [
            *ends,
            *(fault.node for fault in self.faults),
            *(slow.node for slow in self.compute.overrides),
        ]
