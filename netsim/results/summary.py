"""The rows of summary.csv and tuning.csv, with a column for each parameter of a method."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

from netsim.records import column_for
from netsim.results.storage import csv_cell

Cells = dict[str, Any]


def cells(values: Mapping[str, object]) -> Cells:
    """Sections and lists become JSON."""
    return {
        key: json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value
        for key, value in values.items()
    }


def with_parameters(rows: Sequence[Cells], parameters: Sequence[Mapping[str, object]]) -> list[Cells]:
    """Each row with all columns, and the parameters last. One whose name is taken gets a prefix."""
    taken = list(dict.fromkeys(name for row in rows for name in row))
    columns: dict[str, str] = {}
    for name in dict.fromkeys(name for own in parameters for name in own):
        columns[name] = column_for(name, "method", [*taken, *columns.values()])
    blank = dict.fromkeys([*taken, *columns.values()])
    return [
        blank | row | {columns[name]: value for name, value in cells(own).items()}
        for row, own in zip(rows, parameters, strict=True)
    ]


def summary_csv(rows: list[Cells]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row)) or ["run", "method", "trial", "status"]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_cell, names))
    writer.writerows([csv_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue()
