"""From a file's graph to a topology: numbers, names, positions, and one edge for each pair."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from agents import Vector
from netsim import limits
from netsim.errors import InputError, counted, listed
from netsim.files.graph import Attributes, RawGraph, as_number, quantity
from netsim.network.topology import Topology

_AXES = [("longitude", "latitude"), ("lon", "lat"), ("x", "y", "z"), ("x", "y"), ("pos",)]
_AXES += [("lng", "lat"), ("long", "lat")]


def are_integers(ids: list[str]) -> bool:
    """If so, nodes are numbered in their ascending order."""
    return all(re.fullmatch(r"[-+]?\d{1,30}", id) for id in ids)


def tidy(raw: RawGraph, notes: list[str], directed: bool = False) -> Topology:
    """Number the nodes, merge repeated edges and drop self-loops, and say so."""
    ids = list(raw.nodes)
    if not ids:
        raise InputError("has no nodes")
    if are_integers(ids):
        ids.sort(key=int)
        for one, other in itertools.pairwise(ids):
            if int(one) == int(other):
                raise InputError(f"spells one node as {one!r} and {other!r}; spell it one way")
    if alike := [id for id, count in Counter(map(str.casefold, ids)).items() if count > 1]:
        notes.append(f"names that differ only in letter case are different nodes: {listed(alike, 5)}")
    numbers = {id: number for number, id in enumerate(ids)}
    edges: dict[tuple[int, int], int] = {}
    found: dict[str, dict[int, float]] = {}
    units: dict[str, dict[int, str]] = {}
    loops, given = 0, list(raw.arcs()) if directed else raw.edges
    for source, target, attributes in given:
        i, j = numbers[source], numbers[target]
        if i == j:
            loops += 1
            continue
        edge = edges.setdefault((i, j) if directed or i < j else (j, i), len(edges))
        for name, value in attributes.items():
            number, unit = quantity(value)
            if number == number and edge not in found.setdefault(name, {}):
                found[name][edge] = number
                if unit:
                    units.setdefault(name, {})[edge] = unit
    limits.EDGES.check(len(edges))
    limits.CELLS.check(len(edges) * len(found))
    if raw.directed and not directed:
        notes.append(
            "ignored the directions of edges: every edge is a link each way; directed: true keeps them"
        )
    if directed and raw.undirected:
        notes.append(f"the file gives {counted(len(raw.undirected), 'edge')} no direction: a link each way")
    if repeats := len(given) - loops - len(edges):
        kind = "parallel edge" if directed else "parallel or reversed edge"
        notes.append(f"merged {counted(repeats, kind)} into the first of each")
    if loops:
        notes.append(f"dropped {counted(loops, 'self-loop')}")
    columns = {name: np.full(len(edges), np.nan) for name in found}
    for name, values in found.items():
        columns[name][list(values)] = list(values.values())
    if len(set(found.get("weight", {}).values())) > 1:
        notes.append("the file's edge weights are kept as the attribute 'weight'; they do not set W")
    nodes = [{str(key).casefold(): value for key, value in raw.nodes[id].items()} for id in ids]
    pairs = np.array(list(edges), dtype=np.int64).reshape(-1, 2)
    spelt = {
        name: np.array([each.get(edge, "") for edge in range(len(edges))]) for name, each in units.items()
    }
    return Topology(
        _names(ids, nodes, notes), pairs, raw.format, *_positions(nodes), columns, spelt, directed=directed
    )


def _names(ids: list[str], nodes: list[dict[str, Any]], notes: list[str]) -> list[str]:
    labels = [
        str(node.get("label") or node.get("name") or "").strip() or id
        for id, node in zip(ids, nodes, strict=True)
    ]
    labels = [unicodedata.normalize("NFC", label.encode(errors="replace").decode()) for label in labels]
    uses = Counter(labels)
    if repeated := [label for label, count in uses.items() if count > 1]:
        notes.append(f"added the id to names that several nodes share: {listed(repeated, 5)}")
    return [label if uses[label] == 1 else f"{label} ({id})" for label, id in zip(labels, ids, strict=True)]


def _positions(nodes: Sequence[Attributes]) -> tuple[Vector | None, bool]:
    for axes in _AXES:
        rows = [[node.get(axis) for axis in axes] for node in nodes]
        if axes == ("pos",):
            rows = [
                list(pos[:2]) if isinstance(pos, list | tuple) and len(pos) > 1 else [None] * 2
                for (pos,) in rows
            ]
        positions = np.array([[as_number(value) for value in row] for row in rows])
        positions[np.isnan(positions).any(axis=1)] = np.nan
        if not np.isnan(positions).all():
            return positions, axes[-1].startswith("lat") and could_be_degrees(positions)
    return None, False


def could_be_degrees(positions: Vector) -> bool:
    return not (np.abs(positions) > (360, 90)).any()
