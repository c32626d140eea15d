"""Tables of node positions."""

from pathlib import Path
from typing import Any

from netsim import limits
from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError
from netsim.files.graph import RawGraph, node_id
from netsim.files.sheets import read_sheet
from netsim.files.table import Table, headed, is_word, named

_AROUND = r"(pos|coord)?({})(pos|position|coord|coordinate|loc|location)?(deg|degrees|dd|m|km)?"
_AXES = {
    "longitude": "lon|lng|long|longitude",
    "latitude": "lat|latitude",
    "x": "x|east|easting",
    "y": "y|north|northing",
    "z": "z",
}


def axes_in(header: list[str] | None) -> dict[str, int]:
    """The column of each coordinate that a header names."""
    whole = {axis: named(header, _AROUND.format(words)) for axis, words in _AXES.items()}
    among = {axis: found[0] for axis, words in _AXES.items() if len(found := headed(header, words)) == 1}
    for found_by in (whole, among):
        for wanted in (("longitude", "latitude"), ("x", "y", "z"), ("x", "y")):
            axes = {axis: column for axis in wanted if (column := found_by.get(axis)) is not None}
            if len(set(axes.values())) == len(wanted):
                return axes
    return {}


def _unnamed_axes(table: Table) -> dict[str, int]:
    """x y, or name x y where the first column cannot be a coordinate."""
    first = [node_id(cell) for cell in table.column(0)]
    counts = all(cell.isdecimal() for cell in first) and sorted(set(map(int, first))) == list(map(int, first))
    if table.width == 2 or (table.width == 3 and (counts or all(map(is_word, first)))):
        return {"x": table.width - 2, "y": table.width - 1}
    raise InputError("cannot tell which columns are coordinates; add a header with x and y, or lat and lon")


def read_positions(path: Path, notes: Notes, **dialect: Any) -> RawGraph:
    """Nodes with coordinates, and no edges."""
    table = read_sheet(path, notes, **dialect).counted_table(notes)
    limits.NODES.check(len(table.rows))
    axes = axes_in(table.header) or _unnamed_axes(table)
    if table.header and not axes_in(table.header):
        notes.append(Diagnostic("unknown_axes", headings=table.header[-2:]))
    points = table.matrix(axes.values())
    if "latitude" in axes and (outside := (abs(points) > (360, 90)).any(axis=1)).any():
        raise InputError(
            f"line {table.lines[outside.argmax()]}: is no place on Earth; are the columns swapped?"
        )
    names = named(table.header, r".*(id|name|label)|node|mote|sensor|site|city|station")
    names = 0 if names is None and 0 not in axes.values() else names
    if unused := [table.name(place) for place in range(table.width) if place not in (names, *axes.values())]:
        notes.append(Diagnostic("columns_unused", columns=unused, file=path.name))
    where = ", ".join(f"{axis} in {table.name(column)}" for axis, column in axes.items())
    if "latitude" in axes:
        where += "; radius in km"
    graph = RawGraph(f"positions, {table.dialect}; {where}")
    for place, point in enumerate(points.tolist()):
        name = place if names is None else table.rows[place][names]
        graph.add_node(name, dict(zip(axes, point, strict=True)))
    return graph
