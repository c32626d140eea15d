"""The weight matrix W, kept as one weight a link and one a node."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from agents import Vector
from netsim.errors import InputError, listed, prefixed, under
from netsim.files.matrices import Matrix, read_matrix
from netsim.network.topology import Topology
from netsim.spec import MatrixFile

Rule = Literal["lazy_metropolis", "metropolis", "max_degree"]
_TOLERANCE = 1e-9
_ROUND_OFF = 1e-12
_FEWEST_DECIMALS = 4
"""As MATLAB prints them. With fewer, a wrong sum may as well be a mistake."""


@dataclass
class Weights:
    topology: Topology
    links: Vector
    own: Vector

    @cached_property
    def off_diagonal(self) -> Any:
        return self.topology.matrix(self.links)

    @cached_property
    def laplacian(self) -> Any:
        """I − W."""
        return (sparse.diags_array(1 - self.own) - self.off_diagonal).tocsr()

    def eigenvalue_at_most(self, bound: float) -> float | None:
        """The smallest eigenvalue of W, if it is not above `bound`."""
        if 2 * self.own.min() - 1 > bound + _TOLERANCE:  # Gershgorin's discs
            return None
        if self.topology.n <= 1000:
            largest = np.linalg.eigvalsh(self.laplacian.toarray())[-1]
        else:
            from scipy.sparse.linalg import eigsh

            largest = eigsh(self.laplacian, 1, v0=np.cos(np.arange(self.topology.n)), tol=1e-6)[0][0]
        return float(1 - largest) if 1 - largest <= bound + _TOLERANCE else None


def weigh(topology: Topology, rule: Rule | MatrixFile, notes: list[str]) -> Weights:
    if isinstance(rule, MatrixFile):
        with under("file"), prefixed(rule.file.name):
            given = read_matrix(rule.file, notes, True, rule.variable, **rule.dialect())
            return _checked(topology, _unrounded(_in_node_order(given, topology, notes), topology, notes))
    src, dst, _ = topology.links
    degrees = np.full(topology.n, topology.degrees.max()) if rule == "max_degree" else topology.degrees
    links = 1 / ((2 if rule == "lazy_metropolis" else 1) * (1 + np.maximum(degrees[src], degrees[dst])))
    return Weights(topology, links, 1 - np.bincount(src, links, topology.n).astype(float))


def _in_node_order(given: Matrix, topology: Topology, notes: list[str]) -> Any:
    """W's names are those of the nodes, or else their numbers, or have nothing to do with either."""
    values, names = given
    if values.shape != (topology.n, topology.n):
        raise InputError(f"W has shape {values.shape}, but the network has {topology.n} nodes")
    W = sparse.csr_array(values)
    if names is None:
        return W
    places = {name: place for place, name in enumerate(names)}
    for nodes in (topology.names, *([str(start + i) for i in range(topology.n)] for start in (0, 1))):
        if places.keys() == set(nodes):
            order = [places[node] for node in nodes]
            return W[order][:, order]
    if places.keys() & set(topology.names):
        raise InputError(
            f"W names no row for {listed(set(topology.names) - places.keys(), 5)}; check its names"
        )
    notes.append(f"W's names ({listed(names, 3)}) are not the nodes', so its rows are taken in node order")
    return W


def _unrounded(W: Any, topology: Topology, notes: list[str]) -> Any:
    """Undo what computing and saving W did to it, where that is all that is wrong with it."""
    allowed = (topology.matrix(np.ones(len(topology.links[0]))) + sparse.eye_array(topology.n)).multiply(
        W > 0
    )
    stray = W - W.multiply(allowed)
    if stray.count_nonzero() and abs(stray).max() < _ROUND_OFF:
        notes.append(
            f"took {stray.count_nonzero():,} entries of W for 0: they are below {_ROUND_OFF:g} in size"
        )
        W = sparse.csr_array(W.multiply(allowed))
    decimals = next((d for d in range(_FEWEST_DECIMALS, 7) if (W.data.round(d) == W.data).all()), 6)
    misses, skew = abs(W.sum(axis=1) - 1), abs(W - W.T).max()
    explained = (misses <= np.diff(W.indptr) * 10.0**-decimals / 2).all() and skew <= 1.01 * 10.0**-decimals
    if max(misses.max(), skew) <= _TOLERANCE or not explained:
        return W
    W = (W + W.T) / 2
    for _ in range(100):  # Sinkhorn's scaling, which keeps W symmetric, and its zeros
        scale = sparse.diags_array(W.sum(axis=1) ** -0.5)
        W = scale @ W @ scale
    notes.append(
        f"W's entries look rounded, and its rows miss 1 by up to {misses.max():.1g}; "
        "it was scaled to be symmetric with rows that sum to 1"
    )
    return sparse.csr_array((W + W.T) / 2 + sparse.diags_array((1 - W.sum(axis=1)) * (W.diagonal() > 0)))


def _checked(topology: Topology, W: Any) -> Weights:
    src, dst, _ = topology.links
    links = np.asarray(W[src, dst]).ravel() if len(src) else np.zeros(0)
    weights = Weights(topology, links, W.diagonal())
    faults = {
        "is negative": W < 0,
        "differs from its mirror image, and W must be symmetric": abs(W - W.T) > _TOLERANCE,
        "is not 0, but those nodes have no link": (W - weights.off_diagonal - sparse.diags_array(weights.own))
        != 0,
    }
    for fault, entries in faults.items():
        for i, j in np.transpose(entries.nonzero())[:1]:
            raise InputError(f"W[{i}, {j}] = {W[i, j]:g} {fault} (nodes count from 0)")
    sums = W.sum(axis=1)
    for i in np.flatnonzero(abs(sums - 1) > _TOLERANCE)[:1]:
        raise InputError(f"row {i} of W sums to {sums[i]:.12g}, not 1; mend it, or give more digits")
    if topology.components(links > 0).any():
        raise InputError("the links with a positive weight leave the network disconnected")
    return weights
