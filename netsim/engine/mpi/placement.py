"""Which rank holds which nodes."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order, reverse_cuthill_mckee

from agents.vectors import Indices
from netsim.network.topology import Topology


def placement(topology: Topology, ranks: int) -> Indices:
    """Each node's rank, from 1. Ranks get equal runs of the order of nodes that cuts the fewest links."""
    n, (src, dst, _) = topology.n, topology.links
    graph = sparse.csr_array((np.ones(len(src)), (src.astype(np.int32), dst.astype(np.int32))), shape=(n, n))
    orders = np.arange(n), reverse_cuthill_mckee(graph), depth_first_order(graph, 0, directed=False)[0]
    candidates = [1 + np.argsort(order) * ranks // n for order in orders if len(order) == n]
    return min(candidates, key=lambda rank: int((rank[src] != rank[dst]).sum()))
