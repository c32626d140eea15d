"""Graphs that come as tables: edge lists and adjacency matrices."""

import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, shown, under
from netsim.files.dialect import TextTable
from netsim.files.graph import RawGraph, node_id, quantity
from netsim.files.matrices import square_matrix
from netsim.files.positions import axes_in
from netsim.files.table import MISSING, Table, are_places, find_column, headed, is_number, is_word, named

_FROM = "source|src|from|start|tail|origin|sender|tx|transmitter|parent|caller|ego|fbus"
_TO = "target|dst|dest|destination|to|end|head|receiver|recipient|rx|child|callee|alter|tbus"
_SOURCES, _TARGETS = rf"({_FROM})(node)?(id)?|u|i", rf"({_TO})(node)?(id)?|v|j"
_MEASURES = "time|timestamp|date|year|day|step|round|slot|epoch|layer|"
_MEASURES += "weight|cost|length|distance|latency|delay|capacity|bandwidth"
_ODD_NAME = re.compile(
    r"(?i)|-?\d+[.,]\d+(e[-+]\d+)?|[\W_]+|nan|n/a|#n/a|[(\[][^)\]]*|[^(\[]*[)\]]|.* #\D.*|[^:]+:"
)
_WAYS = {"->": 1, "directed": 1, "<-": -1, "--": 0, "<->": 0, "undirected": 0, "mutual": 0}
"""What a cell may say of its edge: that it leads forwards, backwards, or both ways."""
_POSITIONS = "for positions, write {positions: FILE, radius: R}"

Ends = tuple[int | str, int | str]


def from_matrix(matrix: Any, format: str, names: list[str] | None = None) -> RawGraph:
    from scipy import sparse

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"an adjacency matrix is square, and this has shape {matrix.shape}")
    matrix = sparse.csr_array(matrix)
    directed = bool((matrix != matrix.T).nnz)
    entries = sparse.coo_array(matrix if directed else sparse.triu(matrix))
    signs = np.sign(entries.data[entries.row != entries.col])
    if "Market" not in format and {-1, 1} <= set(signs):
        raise InputError("has both positive and negative entries; only 0 stands for no link")
    graph = RawGraph(format)
    for place in range(matrix.shape[0]):
        graph.add_node(names[place] if names else place, {})
    ids = list(graph.nodes)
    for i, j, value in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
        if value:
            graph.add_edge(ids[i], ids[j], {"weight": value}, directed=directed)
    return graph


def from_table(sheet: TextTable, notes: Notes, format: str | None, ends: Ends | None) -> RawGraph:
    """An edge list; or, unless one is asked for, a matrix that is plainly none."""
    extras: dict[int, dict[str, str]] = {}
    if "{" in sheet.text:  # networkx.write_edgelist ends each line with a dict
        lines = sheet.text.split("\n")
        for place, line in enumerate(lines):
            if line.rstrip().endswith("}") and (brace := re.search(r"[\s,;]\{", line)):
                lines[place], tail = line[: brace.start()], line[brace.end() :]
                found = re.findall(r"'([^']+)': (?:'([^']*)'|(?:np\.\w+\()?([-+.\de]+))", tail)
                extras[place + 1] = {name: text or number for name, text, number in found}
        sheet = replace(sheet, text="\n".join(lines))
    try:
        table = sheet.table(notes)
    except InputError as error:
        lists = "; for lists of neighbours, add format: adjlist" if "where most lines" in str(error) else ""
        raise InputError(f"{error}{lists}") from None
    if not (format or ends) and _is_adjacency(table):
        return _from_square(table, notes)
    if table.width < 2:
        raise InputError(
            f"line {table.lines[0]}: expected an edge, as two nodes, not {shown(table.rows[0][0])}; "
            "for lists of neighbours, add format: adjlist"
        )
    if sheet.header is None:
        _settle_first_row(table)
    with under("ends"):
        given = ends and [find_column(table.header, table.width, end) for end in ends]
    arrows = (0, 2) if table.width == 3 and not format and _ways(table, 1) else None
    a, b = given or _headed_ends(table) or arrows or ((0, 1) if format else _unnamed_ends(table))
    if not (format or ends):
        _doubt_the_lines(sheet, table, notes)
    if re.match(r"\s*%\s*bip\b", sheet.text):
        notes.append(Diagnostic("bipartite"))
        for row in table.rows:
            row[a], row[b] = f"left {row[a]}", f"right {row[b]}"
    return _from_edge_list(table, a, b, extras, bool(format or ends), notes)


def _ways(table: Table, column: int) -> list[int] | None:
    """If the column gives each edge's direction, as arrows or as Gephi's `Type` do."""
    if table.rows[0][column].casefold() not in _WAYS:  # for speed
        return None
    cells = [cell.casefold() for cell in table.column(column)]
    return [_WAYS[cell] for cell in cells] if _WAYS.keys() >= set(cells) else None


def _doubt_the_lines(sheet: TextTable, table: Table, notes: Notes) -> None:
    heads = re.findall(r"(?m)^# (\S+)$", sheet.text) if sheet.text.startswith("# ") else []
    if 2 * len(set(heads) & set(table.column(0))) >= len(heads) > 1:
        raise InputError("may be in the LGL format: export it as GraphML, or else add format: edges")
    if (
        table.rows[0] == ["0", "1", "2"]
        and len(table.rows) > 1
        and all("." in row[2] for row in table.rows[1:])
    ):
        notes.append(Diagnostic("first_line_as_edge"))


def from_square(sheet: TextTable, notes: Notes, tested: bool) -> RawGraph:
    """If `tested`, it must be symmetric or have an empty diagonal, and not be as small as two edges."""
    if tested and not 3 <= len(sheet.rows) <= max(len(cells) for _, cells in sheet.rows[:30]) + 1:
        raise InputError("is no matrix")
    table = sheet.table(notes)
    if tested:
        matrix = table.matrix(range(table.width))
        square = len(matrix) == table.width > 2
        signs = [(matrix == matrix.T).all(), not matrix.diagonal().any()] if square else [False]
        if not (all(signs) if _named_ends(table.header) else any(signs)):
            raise InputError("is no matrix")
    return _from_square(table, notes)


def _from_square(table: Table, notes: Notes) -> RawGraph:
    matrix, names = square_matrix(table, notes)
    graph = from_matrix(matrix, "adjacency matrix", names)
    if table.header and table.width > len(table.rows):
        corner = re.split(r"[\\/]", table.header[0])[:1]
        if named(corner, rf"({_TO})(node)?(id)?") == 0:  # as in to\from, or pandas.crosstab(target, source)
            graph.backwards = set(range(len(graph.edges)))
            graph.format = "adjacency matrix, a row for each receiver"
    return graph


def from_edge_index(sheet: TextTable, tested: bool) -> RawGraph:
    """Sources above targets, as in PyTorch Geometric, and perhaps weights below.

    If `tested`, it is wider than high, and the first two rows hold whole numbers.
    """
    rows = [cells for _, cells in sheet.rows[:4]]
    if len(rows) not in (2, 3) or len(set(map(len, rows))) > 1:
        raise InputError("is no edge index: that has two or three rows of one length")
    graph = RawGraph("edge index")
    for source, target, *weight in zip(*rows, strict=True):
        graph.add_edge(source, target, dict(zip(["weight"], weight, strict=False)), declare=True)
    plausible = all(map(str.isdecimal, graph.nodes)) and all(a != b for a, b, _ in graph.edges)
    if plausible and len(rows[0]) == 3:  # as two edges with weights are
        plausible = sorted(map(int, graph.nodes)) in ([0, 1, 2], [1, 2, 3], [0, 1, 2, 3], [1, 2, 3, 4])
    if tested and not (len(rows[0]) > len(rows) and plausible):
        raise InputError("is no edge index")
    return graph


def _is_adjacency(table: Table) -> bool:
    """Short edge lists can be square too, so a square that looks like no adjacency matrix is none."""
    if table.labelled_matrix() and table.width > 2:
        return True
    size, start = len(table.rows), table.width - len(table.rows)
    if start not in (0, 1) or size < 2 + start or (size < 4 and _named_ends(table.header)):
        return False
    if any(is_word(cell) or cell.casefold() in MISSING for row in table.rows for cell in row[start:]):
        return False
    matrix = square_matrix(table, []).values
    symmetric = (matrix == matrix.T).all() and (size > 3 or not matrix.diagonal().any())
    return bool(symmetric or (np.isin(matrix, (0, 1)).all() and size > 1 + 2 * start))


def _named_ends(header: list[str] | None) -> tuple[int, int] | None:
    """Columns headed source and target, or alike but for 1 and 2, or a and b."""
    a, b = named(header, _SOURCES), named(header, _TARGETS)
    if a is not None and b is not None:
        return a, b
    return _twins(header, shortest=3)


def _twins(header: list[str] | None, shortest: int) -> tuple[int, int] | None:
    for place, (one, other) in enumerate(itertools.pairwise(name.casefold() for name in header or ())):
        if len(one) >= shortest and one[:-1] == other[:-1] and one[-1] + other[-1] in ("12", "ab"):
            return place, place + 1
    return None


def _headed_ends(table: Table) -> tuple[int, int] | None:
    """The columns that the headings name, unless they name two pairs that give different graphs."""
    sources, targets = (
        [place for place in headed(table.header, words) if place not in headed(table.header, _MEASURES)]
        for words in (_FROM, _TO)
    )
    pairs = list(zip(sources, targets, strict=True)) if len(sources) == len(targets) else []
    pairs = [(a, b) for a, b in pairs if a != b]
    whole = _named_ends(table.header)
    if whole is None:
        return pairs[0] if len(pairs) == 1 else None
    if _is_named(table, whole[0], "start") and (twins := _twins(table.header, 1)):  # which may be times
        raise _which_ends(table, whole, twins)
    for pair in pairs:
        plainly = all(_is_named(table, place, f"{_SOURCES}|{_TARGETS}") for place in pair)
        if plainly and not {*pair} & {*whole} and _pattern(table, pair) != _pattern(table, whole):
            raise _which_ends(table, whole, pair)
    return whole


def _is_named(table: Table, column: int, pattern: str) -> bool:
    return table.header is not None and named([table.header[column]], pattern) is not None


def _pattern(table: Table, columns: tuple[int, int]) -> list[int]:
    """The edges, whatever their nodes are called."""
    numbers: dict[str, int] = {}
    return [numbers.setdefault(row[column], len(numbers)) for row in table.rows for column in columns]


def _joined(table: Table, a: int, b: int) -> float:
    """The share of their values that both columns have. The two ends of edges mostly share many."""
    one, other = set(table.column(a)), set(table.column(b))
    return len(one & other) / len(one | other)


def _which_ends(table: Table, *pairs: tuple[int, int]) -> InputError:
    each = (f"{table.name(a)} and {table.name(b)} (add ends: [{a + 1}, {b + 1}])" for a, b in pairs)
    return InputError(f"an edge's nodes may be in {', or in '.join(each)}")


def _settle_first_row(table: Table) -> None:
    """A header names no node. With no numbers under it, it shows only by its words."""
    first, rest = (table.header, table.rows) if table.header else (table.rows[0], table.rows[1:])
    ids = {cell for row in rest for cell in row[:2]}
    names_a_node = any(is_word(cell) and cell in ids for cell in first[:2])
    if table.header:
        if names_a_node and not _named_ends(first):
            table.header, table.rows, table.lines = None, [first, *rest], [table.lines[0] - 1, *table.lines]
    elif rest and _named_ends(first) and not names_a_node and not any(map(is_number, first)):
        table.promote_header()


def _unnamed_ends(table: Table) -> tuple[int, int]:
    """The first two columns, unless something speaks against them."""
    if table.width > 2 and axes_in(table.header):
        raise InputError(f"has coordinates in its header; {_POSITIONS}")
    first = table.column(0)
    counter = len(first) > 3 and are_places(first)
    marker = len(first) > 1 and len(set(first)) == 1 and len(first[0]) == 1 and is_word(first[0])
    index = bool(table.header) and (counter or named(table.header, r"|.*(id|no|index)") == 0)
    if table.width > 2 and (index or marker or table.width > 3):
        raise InputError(
            f"has {len(table.rows)} rows of {table.width} cells, and it is not clear which hold an edge's "
            "nodes. Name their columns, as in ends: [1, 2]; for a square matrix, add format: adjacency"
        )
    if table.width == 3 and not any(_ODD_NAME.fullmatch(node_id(row[1])) for row in table.rows[:100]):
        measures = [place for place in headed(table.header, _MEASURES) if place < 2]
        if _is_named(table, 0, "t") or (_twins(table.header, 1) == (1, 2) and _joined(table, 1, 2)):
            measures.append(0)
        if measures:
            raise _which_ends(table, (0, 1), (1 - measures[0], 2))
        for rival in ((1, 2), (0, 2)):
            if len(set(first)) > 3 and not _joined(table, 0, 1) and _joined(table, *rival) >= 1 / 2:
                raise _which_ends(table, (0, 1), rival)
    return 0, 1


def _from_edge_list(
    table: Table, a: int, b: int, extras: dict[int, Any], trusted: bool, notes: Notes
) -> RawGraph:
    attributes: dict[str, list[Any]] = {}
    unused, ways = [], None
    for column in (column for column in range(table.width) if column not in (a, b)):
        unheaded = "weight" if column == 2 else f"column{column + 1}"
        name = table.header[column] if table.header else unheaded
        cells = table.column(column)
        words = list(filter(is_word, cells))
        if found := _ways(table, column):
            ways = found
        elif words and all(quantity(word)[1] for word in words):
            attributes[name] = [cell.replace(",", ".") if table.decimal == "," else cell for cell in cells]
        elif not (table.header or trusted) or 2 * len(words) < len(cells):
            remedy = "; mend it, or quote names that hold the delimiter"
            attributes[name] = table.numbers(column, remedy).tolist()
        else:
            unused.append(table.name(column))
    if unused:
        notes.append(Diagnostic("text_columns_unused", columns=unused))
    graph = RawGraph(f"edge list, {table.dialect}; edges from {table.name(a)} to {table.name(b)}")
    for place, (line, row) in enumerate(zip(table.lines, table.rows, strict=True)):
        for cell in (row[a], row[b]):
            if not cell or (not trusted and not cell.isdecimal() and _ODD_NAME.fullmatch(node_id(cell))):
                raise InputError(
                    f"line {line}: {shown(cell)} is an odd name for a node. If it is one, add format: edges; "
                    f"if the nodes are in other columns, ends: [1, 3]; {_POSITIONS}"
                )
        known = {name: values[place] for name, values in attributes.items()}
        way = ways[place] if ways else None
        graph.add_edge(row[a], row[b], known | extras.get(line, {}), True, None if way is None else way != 0)
        if way == -1:
            graph.backwards.add(place)
    return graph
