"""Generated topologies, one class each. Add a class to `Generated`, and scenarios can name it."""

import random
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from netsim import limits
from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError
from netsim.network.topology import Topology
from netsim.spec import Count, Nodes, Positive, Probability, Spec

_DRAWS = 100


class Source(Spec):
    def build(self, rng: np.random.Generator, notes: Notes) -> Topology:
        raise NotImplementedError


def _check_degree(nodes: int, degree: int, even: bool) -> None:
    if nodes > 2 and (degree >= nodes or (even and degree % 2)):
        raise InputError(
            f"must be {'even and ' if even else ''}less than the {nodes} nodes; it is {degree}", ("degree",)
        )
    limits.EDGES.check(nodes * degree // 2)


class RegularCycle(Source):
    """A ring on which each node is joined to the degree/2 nearest on either side."""

    type: Literal["regular_cycle"]
    nodes: Nodes
    degree: Count = 2

    def build(self, rng: np.random.Generator, notes: Notes) -> Topology:
        n = self.nodes
        _check_degree(n, self.degree, even=True)
        if n <= 2:
            if self.degree > 2:
                raise InputError(f"is too high for {n} nodes; use 2", ("degree",))
            return Topology.numbered(n, [(0, 1)][: n - 1], self.type)
        i, hops = np.divmod(np.arange(n * self.degree // 2), self.degree // 2)
        return Topology.numbered(n, np.c_[i, (i + hops + 1) % n], self.type)


class Line(Source):
    """Nodes in a row."""

    type: Literal["path"]
    nodes: Nodes

    def build(self, rng: np.random.Generator, notes: Notes) -> Topology:
        i = np.arange(self.nodes - 1)
        return Topology.numbered(self.nodes, np.c_[i, i + 1], self.type)


class Star(Source):
    """Node 0 joined to all others."""

    type: Literal["star"]
    nodes: Nodes

    def build(self, rng: np.random.Generator, notes: Notes) -> Topology:
        i = np.arange(1, self.nodes)
        return Topology.numbered(self.nodes, np.c_[0 * i, i], self.type)


class Complete(Source):
    """Every pair joined."""

    type: Literal["complete"]
    nodes: Nodes

    def build(self, rng: np.random.Generator, notes: Notes) -> Topology:
        limits.EDGES.check(self.nodes * (self.nodes - 1) // 2)
        return Topology.numbered(self.nodes, np.transpose(np.triu_indices(self.nodes, 1)), self.type)


class Isolated(Source):
    """Nodes with no links among them, for methods with a server."""

    type: Literal["isolated"]
    nodes: Nodes

    def build(self, rng: np.random.Generator, notes: Notes) -> Topology:
        return Topology.numbered(self.nodes, [], self.type)


class Grid(Source):
    """A rectangular lattice, numbered row by row, with unit spacing."""

    type: Literal["grid"]
    rows: Nodes
    columns: Nodes

    def build(self, rng: np.random.Generator, notes: Notes) -> Topology:
        limits.NODES.check(n := self.rows * self.columns)
        at = np.arange(n).reshape(self.rows, self.columns)
        edges = np.r_[np.c_[at[:, :-1].ravel(), at[:, 1:].ravel()], np.c_[at[:-1].ravel(), at[1:].ravel()]]
        row, column = np.divmod(np.arange(float(n)), self.columns)
        return Topology.numbered(n, edges, self.type, np.c_[column, row])


class DirectedCycle(Source):
    """A ring on which node i sends to i + 1."""

    type: Literal["directed_cycle"]
    nodes: Nodes

    directed: ClassVar = True

    def build(self, rng: np.random.Generator, notes: Notes) -> Topology:
        return _circulant(self.nodes, [1] if self.nodes > 1 else [], self.type)


class ExponentialGraph(Source):
    """Node i sends to i + 2^k, for each 2^k below the number of nodes."""

    type: Literal["exponential"]
    nodes: Nodes

    directed: ClassVar = True

    def build(self, rng: np.random.Generator, notes: Notes) -> Topology:
        return _circulant(self.nodes, [2**k for k in range((self.nodes - 1).bit_length())], self.type)


def _circulant(n: int, hops: list[int], description: str) -> Topology:
    limits.EDGES.check(n * len(hops))
    i = np.arange(n).repeat(len(hops))
    return Topology.numbered(n, np.c_[i, (i + np.tile(hops, n)) % n], description, directed=True)


class Drawn(Source):
    """A random graph, drawn again until it is connected, unless its largest component will do."""

    type: str
    nodes: Nodes
    component: Literal["largest"] | None = None

    def draw(self, rng: np.random.Generator) -> Topology:
        import networkx

        graph = self.graph(networkx, random.Random(int(rng.integers(2**62))))
        return Topology.numbered(self.nodes, sorted(graph.edges), self.type, directed=graph.is_directed())

    def graph(self, networkx: Any, seed: random.Random) -> Any:
        raise NotImplementedError

    def build(self, rng: np.random.Generator, notes: Notes) -> Topology:
        for draws in range(1, max(2, min(_DRAWS, 200_000 // self.nodes)) + 1):
            topology = self.draw(rng)
            if self.component or not topology.components().any():
                if draws > 1:
                    notes.append(Diagnostic("graph_redrawn", draws=draws))
                break
        return topology.connected(bool(self.component), notes)


class ErdosRenyi(Drawn):
    """Each pair joined with probability p; if directed, in each direction apart."""

    type: Literal["erdos_renyi"]
    p: Probability
    directed: bool = False

    def graph(self, networkx: Any, seed: random.Random) -> Any:
        limits.EDGES.check(self.p * self.nodes * (self.nodes - 1) // (1 if self.directed else 2))
        return networkx.fast_gnp_random_graph(
            self.nodes, self.p if self.p > 1e-15 else 0, seed, self.directed
        )


class RandomRegular(Drawn):
    """A random graph in which all nodes have one degree."""

    type: Literal["random_regular"]
    degree: Annotated[int, Field(ge=0)]

    def graph(self, networkx: Any, seed: random.Random) -> Any:
        n, degree = self.nodes, self.degree
        if degree >= n or n * degree % 2:
            raise InputError(f"must be less than the {n} nodes, and even if they are odd", ("degree",))
        _check_degree(n, degree, even=False)
        if 2 * degree > n:  # pairing stubs at random rarely succeeds on a dense graph
            return networkx.complement(networkx.random_regular_graph(n - 1 - degree, n, seed))
        return networkx.random_regular_graph(degree, n, seed)


class Geometric(Drawn):
    """Random points in the unit square, joined when at most `radius` apart."""

    type: Literal["geometric"]
    radius: Positive

    def draw(self, rng: np.random.Generator) -> Topology:
        return Topology.numbered(self.nodes, [], self.type, rng.random((self.nodes, 2))).joined_within(
            self.radius
        )


class SmallWorld(Drawn):
    """Watts and Strogatz: a regular cycle whose edges are each rewired with probability p."""

    type: Literal["small_world"]
    degree: Count = 4
    p: Probability = 0.1

    def graph(self, networkx: Any, seed: random.Random) -> Any:
        _check_degree(self.nodes, self.degree, even=True)
        return networkx.watts_strogatz_graph(self.nodes, min(self.degree, self.nodes), self.p, seed)


class ScaleFree(Drawn):
    """Barabási and Albert: each new node joins m others, preferring those of high degree."""

    type: Literal["scale_free"]
    m: Count = 2

    def graph(self, networkx: Any, seed: random.Random) -> Any:
        limits.EDGES.check(self.nodes * min(self.m, self.nodes))
        if self.m >= self.nodes:
            return networkx.complete_graph(self.nodes)
        return networkx.barabasi_albert_graph(self.nodes, self.m, seed)


Generated = (
    RegularCycle
    | Line
    | Star
    | Complete
    | Isolated
    | Grid
    | DirectedCycle
    | ExponentialGraph
    | ErdosRenyi
    | RandomRegular
    | Geometric
    | SmallWorld
    | ScaleFree
)
