"""Graphs whose lines are no table: lists of neighbours, and files with sections for nodes and edges."""

import re
from collections.abc import Iterator

from netsim import limits
from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, shown
from netsim.files.dialect import TextTable
from netsim.files.graph import RawGraph, as_number, node_id
from netsim.files.table import INFINITE, NumberedLine

_WORD = re.compile(r'"([^"]*)"|(#.*)|([^\s,;|"\[\](){}]+)')


def words(line: str) -> list[str]:
    """Split at any delimiter, and without the brackets, colons and arrows that people put in lists."""
    if re.fullmatch(r"(\s*\([^()]*,[^()]*\))+\s*", line):  # names that are tuples, as on a grid
        return re.findall(r"\([^()]*\)", line)
    found = (quoted or plain.removesuffix(":") for quoted, _, plain in _WORD.findall(line))
    return [word for word in found if word not in ("", "->", "--")]


def _neighbour_lists(sheet: TextTable) -> list[NumberedLine]:
    """By the sheet's delimiter, so that names may hold spaces, unless any delimiter makes more sense."""

    def known(rows: list[NumberedLine]) -> float:
        heads, others = {cells[0] for _, cells in rows}, [cell for _, cells in rows for cell in cells[1:]]
        return sum(cell in heads for cell in others) / len(others) if others else -1

    cells = [(line, [node_id(cell) for cell in row if cell]) for line, row in sheet.rows]
    loose = [(line, list(map(node_id, found))) for line, text in sheet.lines if (found := words(text))]
    return cells if sheet.delimiter else max(cells, loose, key=known)


def _is_plainly_edges(sheet: TextTable) -> bool:
    """Spares a long edge list the full test."""
    heads = [cells[0] for _, cells in sheet.rows[:1000]]
    if len(heads) < 1000:
        return False
    pairs = all(len(cells) == 2 and " " not in cells[1] for _, cells in sheet.rows)
    return pairs or len(set(heads)) < len(heads)


def from_adjacency_lists(sheet: TextTable, tested: bool, directed: bool) -> RawGraph:
    """If `tested`, each node has one line; and unless `directed`, each edge is on both its ends' lines, or
    on the first.
    """
    if tested and _is_plainly_edges(sheet):
        raise InputError("is no adjacency list")
    rows, graph = _neighbour_lists(sheet), RawGraph("adjacency lists")
    indices = {head: index for index, (_, (head, *_)) in enumerate(rows)}
    pairs = [(head, other) for _, (head, *others) in rows for other in others]
    mutual = set(pairs) == {(other, head) for head, other in pairs}
    forward = all(indices[head] < indices.get(other, -1) for head, other in pairs)
    joined = len(indices) == len(rows) == len({node for pair in pairs for node in pair})
    if tested and not (joined and len(pairs) == len(set(pairs)) and (mutual or forward or directed)):
        raise InputError("is no adjacency list")
    for index, (line, (head, *_)) in enumerate(rows):
        if indices[head] != index:
            raise InputError(f"line {line}: node {shown(head)} heads another line too; give each node one")
        graph.add_node(head, {})
    dashed = {cells[0] for line in re.findall(r"(?m)^.*\s--\s.*", sheet.text) if (cells := words(line))}
    for head, other in pairs:
        if directed or not mutual or indices[head] <= indices[other]:
            graph.add_edge(head, other, {}, declare=True, directed=False if head in dashed else None)
    return graph


def from_metis(sheet: TextTable) -> RawGraph:
    """Line i lists the neighbours of node i, from 1 or from 0. A line above may count the nodes and edges."""
    counts = sheet.counts()
    has_counts = bool(counts) and not any(counts[2:]) and counts[0] == len(sheet.lines) - 1
    error = InputError("is no METIS file without weights: the counts n and m, and then n lines")
    for skipped in (1, 0) if has_counts else (0,):
        lines = [line for _, line in sheet.lines[skipped:]]
        start = 0 if any("0" in words(line) for line in lines[:5000]) else 1
        ids = [str(start + i) for i in range(len(lines))]
        if not lines or any(
            not j.isdecimal() or ids[0] not in words(lines[(int(j) - start) % len(ids)])
            for j in words(lines[0])
        ):
            continue  # spares a long edge list the full test
        pairs = [(i, j) for i, line in zip(ids, lines, strict=True) for j in words(line)]
        is_counted = counts[1:2] in ([], [len(set(pairs)) / 2]) if skipped else len(set(pairs)) == len(pairs)
        if pairs and is_counted and set(pairs) == {(j, i) for i, j in pairs if i != j}:
            return _from_mutual(ids, pairs)
        error = InputError("is no whole METIS file: its lists are not mutual, or its count of edges is wrong")
    raise error


def _from_mutual(ids: list[str], pairs: list[tuple[str, str]]) -> RawGraph:
    graph = RawGraph("METIS", {id: {} for id in ids})
    for i, j in pairs:
        if int(i) < int(j):
            graph.add_edge(i, j, {}, directed=False)
    return graph


def from_dimacs(text: str) -> RawGraph:
    graph, promised = RawGraph("DIMACS"), 0
    for number, line in enumerate(text.split("\n"), 1):
        match line.split():
            case [] | ["c" | "n" | "d" | "v" | "x", *_]:  # comments, weights of nodes, and how it was made
                pass
            case ["p", _, nodes, edges] if nodes.isdecimal() and edges.isdecimal() and not graph.nodes:
                limits.NODES.check(int(nodes))
                graph.nodes, promised = {str(i + 1): {} for i in range(int(nodes))}, int(edges)
            case ["e" | "a" as kind, source, target, *values]:
                weight = {"weight": values[0]} if len(values) == 1 else {}
                graph.add_edge(source, target, weight, directed=kind == "a")
            case _:
                raise InputError(f"line {number}: {shown(line)} is out of place in DIMACS")
    if len(graph.edges) not in (promised, 2 * promised, promised / 2):  # each may count once or both ways
        raise InputError(f"its `p` line promises {promised} edges, but {len(graph.edges)} follow")
    return graph


def from_pajek(text: str, notes: Notes) -> RawGraph:
    """networkx merges nodes of one label, and takes lists of neighbours for edges with weights."""
    graph, section, row, first_mode = RawGraph("Pajek"), "", 0, 0
    relations = {a or b for a, b in re.findall(r"(?m)^[ \t]*(?:\*\w+[ \t]*:(\d+)|(\d+):)", text)}
    if len(relations) > 1:
        notes.append(Diagnostic("relations_joined", count=len(relations)))
    for number, line in enumerate(re.sub(r"(?m)^[ \t]*\d+:", "", text).split("\n"), 1):
        cells = [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not cells or line.lstrip().startswith("%"):
            continue
        if cells[0].startswith("*"):
            section, row = cells[0].lower(), 0
            if section == "*vertices" and not graph.nodes and cells[1:2] and cells[1].isdecimal():
                limits.NODES.check(int(cells[1]))
                graph.nodes = {str(i + 1): {} for i in range(int(cells[1]))}
                first_mode = int(cells[2]) if cells[2:3] and cells[2].isdecimal() else 0
            elif section not in ("*network", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix"):
                raise InputError(
                    f"line {number}: {shown(line)} is not read; keep one Pajek network in a file"
                )
        elif section == "*vertices" and cells[0] in graph.nodes:
            graph.nodes[cells[0]] = dict(zip(("label", "x", "y"), cells[1:], strict=False))
        elif section in ("", "*network", "*vertices") or (len(cells) < 2 and section in ("*edges", "*arcs")):
            raise InputError(f"line {number}: {shown(line)} is out of place in Pajek")
        else:
            row += 1
            directed = None if section == "*matrix" else section.startswith("*arcs")
            for edge in _pajek_edges(section, row, cells, first_mode):
                graph.add_edge(*edge, directed=directed)
    return graph


def _pajek_edges(
    section: str, row: int, cells: list[str], first_mode: int
) -> Iterator[tuple[object, object, dict[str, str]]]:
    if section == "*matrix":  # of two modes, the rows are the first and the columns the second
        yield from (
            (row, j, {"weight": cell}) for j, cell in enumerate(cells, 1 + first_mode) if as_number(cell)
        )
    elif section.endswith("list"):
        yield from ((cells[0], other, {"weight": "1"}) for other in cells[1:])
    else:  # the weight may be left out, and words for the drawing may follow
        has_weight = cells[2:] and (not cells[2].isalpha() or cells[2].casefold() in INFINITE)
        yield cells[0], cells[1], {"weight": cells[2] if has_weight else "1"}
