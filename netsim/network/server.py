"""The `network.server` section: the star on which a method with a server runs."""

from dataclasses import replace

import numpy as np
from pydantic import Field
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from netsim.diagnostics import Notes
from netsim.errors import InputError, under
from netsim.network.compute import Work
from netsim.network.links import Attribute, Behaviour, Distance, Links, LinksSpec, Override, Rate
from netsim.network.topology import Topology
from netsim.spec import NumberOrName, Spec

SERVER = "server"


def server_name(topology: Topology) -> str:
    """A node that is called `server` keeps its name."""
    name = SERVER
    while name in topology.names:
        name = f"the {name}"
    return name


class ServerSpec(Spec):
    at: NumberOrName | None = None
    """The node at which the server stands. A client's latency is that of the shortest path from there."""
    links: LinksSpec = Field(default_factory=LinksSpec)
    uplink: Rate | None = None
    compute: Work = Field(default_factory=Work)

    def star(self, topology: Topology) -> Topology:
        """The same nodes, and the server as node n with an edge to each."""
        n, positions = topology.n, topology.positions
        with under("at"):
            at = None if self.at is None else topology.node(self.at)
        if positions is not None:
            positions = np.vstack([positions, np.nanmean(positions, axis=0) if at is None else positions[at]])
        names, edges = [*topology.names, server_name(topology)], np.c_[np.arange(n), np.full(n, n)]
        description = f"a server, and clients from: {topology.description}"
        return Topology(
            names, edges, description, positions, topology.geographic, plane_unit=topology.plane_unit
        )

    def build_links(
        self,
        star: Topology,
        usual: LinksSpec,
        more: list[Override],
        among: tuple[Topology, Links],
        notes: Notes,
    ) -> Links:
        """Each key that `links` leaves out is that of `usual`. `among` has the links between nodes."""
        given = {key: getattr(self.links, key) for key in self.links.model_fields_set}
        if self.at is not None and "latency" in given:
            raise InputError("`at` sets the latency of the server's links; leave out one of the two", ("at",))
        spec = usual.model_copy(update=given | {"overrides": [*more, *self.links.overrides]})
        for key in Behaviour.model_fields:
            is_derived = isinstance(getattr(spec, key), Attribute if key in given else Attribute | Distance)
            if is_derived and not (key == "latency" and self.at is not None):
                at = ", or `at` to a node" if key == "latency" else ""
                raise InputError(
                    f"the {key} comes from the network's edges, and the server's links are not among them; "
                    f"under network.server, set links.{key}{at}"
                )
        with under("links"):
            if self.at is None:
                return replace(spec.build(star, notes), stale=False)
            links = spec.model_copy(update={"latency": 0.0}).build(star, notes, _paths(self.at, *among))
        return replace(links, stale=False)


def _paths(at: int | str, topology: Topology, links: Links) -> np.ndarray:
    """The latency in ticks of each link of the star: from each client, and then to each."""
    src, dst, _ = (part.astype(np.int32) for part in topology.links)
    graph = sparse.csr_array((links.latency, (src, dst)), shape=(topology.n, topology.n))
    ticks = np.concatenate([dijkstra(each, indices=topology.node(at)) for each in (graph.T.tocsr(), graph)])
    if np.isinf(ticks).any():
        raise InputError("`at` needs a path to every node, and these nodes have no links; set links.latency")
    return ticks
