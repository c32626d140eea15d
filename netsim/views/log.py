"""The message log, filtered and printed a piece at a time."""

import csv
import io
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, printable, unknown
from netsim.results.reader import Run, readable
from netsim.results.storage import csv_cell
from netsim.views.columns import aligned, fitted

_LINES = 2000


def node_number(names: list[str], reference: int | str, notes: Notes) -> int:
    """A number wins over a name that looks like one; `name:7` insists on the name."""
    text = str(reference)
    if text.isdecimal() and int(text) < len(names):
        if text in names and names[int(text)] != text:
            notes.append(Diagnostic("taken_as_number", node=text))
        return int(text)
    for name in (text, text.removeprefix("name:")):
        for known in (names, [other.casefold() for other in names]):
            if known.count(wanted := name if known is names else name.casefold()) == 1:
                return known.index(wanted)
    if text.lstrip("-").isdecimal():
        raise InputError(f"there is no node {text}; numbers run from 0 to {len(names) - 1}")
    raise unknown("node", text, names)


def span(text: str | None) -> tuple[float, float]:
    """A:B, both included; either may be left out, and A alone is A:A."""
    match = re.fullmatch(r"(\d*)(?::(\d*))?", (text or ":").strip())
    if match:
        first, last = int(match[1] or 0), match[1] if match[2] is None else match[2]
        if not last or first <= int(last):
            return first, int(last) if last else math.inf
    raise InputError(f"--iterations {text}: expected A:B with A ≤ B, such as 10:20")


@dataclass
class Filter:
    link: Sequence[int | str] | None = None
    node: int | str | None = None
    kind: str | None = None
    iterations: str | None = None
    lost: bool = False

    def scan(self, run: Run, notes: Notes) -> Iterator[Any]:
        """The matching messages, as pyarrow Tables. What can be refused is refused before the first."""
        names = run.places["name"].to_pylist() if self.link or self.node is not None else []
        node = None if self.node is None else node_number(names, self.node, notes)
        ends = [node_number(names, end, notes) for end in self.link or ()]
        pairs = zip(*(run.links[end].to_pylist() for end in ("src", "dst")), strict=True) if ends else ()
        if ends and {tuple(ends), tuple(ends[::-1])}.isdisjoint(pairs):
            raise InputError(f"nodes {ends[0]} and {ends[1]} have no link; `netsim links` lists them")
        run._log()
        return (self._matching(table, node, ends) for table in run.scan(*span(self.iterations)))

    def _matching(self, table: Any, node: int | None, ends: list[int]) -> Any:
        import pyarrow.compute

        src, dst = table["src"].to_numpy(), table["dst"].to_numpy()
        keep = np.isin(src, ends) & np.isin(dst, ends) if ends else np.ones(len(src), bool)
        if node is not None:
            keep &= (src == node) | (dst == node)
        if self.kind is not None:
            keep &= pyarrow.compute.equal(table["kind"], self.kind).to_numpy()
        if self.lost:
            keep &= table["arrived"].is_null().to_numpy()
        return table.filter(keep)


def lines(
    runs: Sequence[Run], chosen: Filter, format: str, notes: Notes, width: int | None = None
) -> Iterator[str]:
    """`width` is that of a terminal, where a table names its run once, above the rows."""
    if format not in ("table", "csv", "jsonl"):
        raise unknown("format", format, ["table", "csv", "jsonl"])
    logs = dict(readable(runs, lambda run: run._log().schema_arrow.names, notes))
    runs = list(logs)
    header = list(dict.fromkeys(["run", *(name for names in logs.values() for name in names)]))
    widths = [max(len(run.id) for run in runs), 14, 14, 5, 5, 6, 9, 2, 6, 7, 6, 7, 5][: len(header)]
    right = [name not in ("run", "kind", "values", "payload", "shape") for name in header]
    count, width = 0, width if format == "table" else None
    for run in runs:
        tables = chosen.scan(run, notes)
        if run is runs[0] and format != "jsonl" and not width:
            yield (",".join(header) if format == "csv" else aligned(header, widths, right)) + "\n"
        for batch in (batch for table in tables for batch in table.to_batches(_LINES)):
            columns = batch.to_pydict() | {"run": [run.id] * len(batch)}
            rows = zip(*(columns.get(name, [None] * len(batch)) for name in header), strict=True)
            count += len(batch)
            if format == "jsonl":
                yield "".join(json.dumps(dict(zip(header, row, strict=True))) + "\n" for row in rows)
            elif format == "csv":
                csv.writer(text := io.StringIO(), lineterminator="\n").writerows(
                    map(_for_csv, row) for row in rows
                )
                yield text.getvalue()
            elif width:
                cells = [header[1:], *(_for_table(row)[1:] for row in rows)]
                yield "\n".join([run.id, *fitted(cells, right[1:], 0, width), "\n"]) if len(batch) else ""
            else:
                yield "".join(aligned(_for_table(row), widths, right) + "\n" for row in rows)
    if not count:
        notes.append(Diagnostic("no_message"))


def _flat(value: object) -> object:
    return " ".join(map(str, value)) if isinstance(value, list) else value


def _for_csv(value: object) -> object:
    return csv_cell(_flat(value))


def _for_table(row: tuple[Any, ...]) -> list[str]:
    run, sent, arrived, *rest = row
    cells = ("" if value is None else str(_flat(value)) for value in rest)
    return [run, f"{sent:.9f}", "lost" if arrived is None else f"{arrived:.9f}", *map(printable, cells)]
