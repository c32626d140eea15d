"""Which nodes attack, and how."""

from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from agents import Attack
from agents.federated import sample_size
from agents.vectors import Indices
from netsim.errors import InputError, under
from netsim.network.topology import Topology
from netsim.plugins.parameters import AnyAttack
from netsim.spec import NumberOrName, Probability, Spec, as_list
from netsim.streams import Streams


class Attackers(NamedTuple):
    nodes: frozenset[int]
    attack: Attack
    honest: Indices
    """The others, in ascending order. A server is not among them."""


class AttackersSpec(Spec):
    """These nodes, or a share of all that is drawn for each trial."""

    nodes: Annotated[list[NumberOrName], BeforeValidator(as_list)] | None = None
    share: Probability | None = None
    attack: AnyAttack

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.nodes is None) == (self.share is None):
            raise InputError("give either `nodes` or `share`")
        return self

    def build(self, topology: Topology, streams: Streams) -> Attackers | None:
        if self.nodes is not None:
            with under("nodes"):
                nodes = list(map(topology.node, self.nodes))
        else:  # the start of one permutation, so that a greater share keeps the attackers of a smaller one
            count = sample_size(self.share, topology.n) if self.share else 0
            nodes = streams.rng("attackers").permutation(topology.n)[:count].tolist()
        honest = np.setdiff1d(np.arange(topology.n), nodes)
        if not len(honest):
            raise InputError("all nodes attack, so there is no honest node to measure; leave at least one")
        return Attackers(frozenset(nodes), self.attack, honest) if nodes else None
