"""Where to draw each node, and which links form an edge."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.errors import counted
from netsim.records import reversals

Columns = dict[str, NDArray[Any]]
_LAID_OUT = 400


def way_back(links: Columns) -> NDArray[np.int64]:
    """For each link, the one in the other direction, or −1."""
    return reversals(links["src"].astype(np.int64), links["dst"].astype(np.int64))


def layout(nodes: Columns, links: Columns) -> tuple[NDArray[np.float64], bool, str]:
    """Points, whether they are longitude and latitude, and a note on those that are made up."""
    n, src, dst = len(nodes["node"]), links["src"].astype(int), links["dst"].astype(int)
    axes = ("longitude", "latitude") if "longitude" in nodes else ("x", "y")
    points = np.column_stack([nodes.get(axis, np.full(n, np.nan)) for axis in axes])
    unplaced = np.isnan(points).any(axis=1)
    if unplaced.all():
        angles = 2 * np.pi * np.arange(n) / n
        ring = ((dst - src) % n == 1).sum() == n
        if ring or not 2 < n <= _LAID_OUT:
            return (
                np.c_[np.cos(angles), np.sin(angles)],
                False,
                "Nodes have no coordinates; they stand on a ring.",
            )
        import networkx

        placed = networkx.kamada_kawai_layout(
            networkx.Graph(list(zip(src.tolist(), dst.tolist(), strict=True)))
        )
        return (
            np.array([placed[i] for i in range(n)]),
            False,
            "Nodes have no coordinates; the layout is made up.",
        )
    if not unplaced.any():
        return points, axes[0] == "longitude", ""
    points[unplaced] = points[~unplaced].mean(axis=0)
    # A small offset keeps a node with one neighbour from landing on top of it.
    offsets = 0.03 * np.ptp(points, axis=0) * np.c_[np.cos(2.4 * np.arange(n)), np.sin(2.4 * np.arange(n))]
    for _ in range(30):
        around = (
            np.column_stack([np.bincount(src, points[dst, k], n) for k in range(2)])
            / nodes["degree"][:, None]
        )
        points[unplaced] = (around + offsets)[unplaced]
    return (
        points,
        axes[0] == "longitude",
        f"{counted(unplaced.sum(), 'node')} without coordinates stand near their neighbours.",
    )
