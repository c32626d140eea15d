"""Opens a file that may hold a table. Excel, Parquet, ARFF and arrays keep their cells and their types."""

import copy
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from netsim import limits
from netsim.diagnostics import Notes
from netsim.errors import InputError, listed, optional, unknown
from netsim.files.arff import is_arff, read_arff
from netsim.files.dialect import TextTable
from netsim.files.table import Column, NumberedLine, Table, TypedTable, has_names
from netsim.files.text import decode, read_bytes

_NO_TABLES = {
    "JSON": r"""\{\s*["}]|\[\s*[\[{]|\[[^\]\n]*,[^\]\n]*\]\s*\Z""",
    "XML or HTML": r"<(\?xml|!doctype|html|graphml|gexf|table)\b",
    "Matrix Market": r"%+MatrixMarket",
}


@dataclass(frozen=True)
class CellTable(TextTable):
    """A sheet of a workbook. Its cells are given, but a title and a header have to be found as in text."""

    cells: Sequence[NumberedLine] = ()

    @cached_property
    def _parts(self) -> tuple[list[str], dict[int, str], str]:
        """Only a cell that is alone in its row can be a comment."""
        lone = ((number, row[0]) for number, row in self.cells if not any(row[1:]))
        comments = {n: cell for n, cell in lone if re.match(r"[#%]\s", cell) and self.comments is not False}
        return [], comments, "\t"

    @cached_property
    def rows(self) -> list[NumberedLine]:
        return [(number, row) for number, row in self.cells if any(row) and number not in self._parts[1]]

    @cached_property
    def lines(self) -> list[tuple[int, str]]:
        return [(number, "\t".join(row)) for number, row in self.rows]

    def below(self, line: int) -> "CellTable":
        return replace(self, cells=[each for each in self.cells if each[0] > line])

    def table(self, notes: Notes) -> Table:
        table = super().table(notes)
        table.gaps = ("", "?", "#n/a")
        return table


@dataclass(frozen=True)
class DeclaredTable(CellTable):
    """A file that declares its columns, so that nothing about them is guessed."""

    declared: TypedTable | None = None

    @cached_property
    def rows(self) -> list[NumberedLine]:
        table = self.table([])
        return list(enumerate([table.header, *table.rows] if table.header else table.rows, 1))

    def counts(self) -> list[int]:
        return []

    def table(self, notes: Notes) -> Table:
        assert self.declared
        table = copy.copy(self.declared)
        table.index = self.index
        return table


def declared(table: TypedTable, index: bool | None = None) -> DeclaredTable:
    return DeclaredTable("", "\t", bool(table.header), ".", table.origin, index, declared=table)


def of_array(array: Any, origin: str, index: bool | None = None) -> DeclaredTable:
    if array.ndim != 2:
        raise InputError(f"holds an array of shape {array.shape}, and a table has rows and columns")
    return declared(TypedTable(None, list(array.T), origin), index)


def read_sheet(path: Path, notes: Notes, **dialect: Any) -> TextTable:
    return sheet_in(read_bytes(path), path.name, notes, **dialect)


def sheet_in(data: bytes, name: str, notes: Notes, sheet: str | None = None, **dialect: Any) -> TextTable:
    """`dialect` has what the user has said of the table's form: some fields of `TextTable`."""
    if data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data:
        with _reading("Excel"):
            dialect["delimiter"] = "\t"
            return CellTable("", origin="Excel", cells=_excel(data, sheet), **dialect)
    if sheet is not None:
        raise InputError("is no Excel workbook; remove `sheet`")
    if data.startswith(b"PAR1") and b"\0" in data:
        with _reading("Parquet"):
            return declared(_parquet(data), dialect.get("index"))
    text = decode(data, name, notes)
    if is_arff(text):
        return declared(read_arff(text, notes), dialect.get("index"))
    return TextTable(text, **dialect)


def insist_on_a_table(sheet: TextTable, what: str) -> None:
    for format, marks in _NO_TABLES.items():
        if re.match(marks, sheet.text[:20_000].lstrip(), re.IGNORECASE):
            raise InputError(f"is a {format} file, which is not read as {what}; save it as CSV or .npz")


@contextmanager
def _reading(format: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library raises errors of many kinds
        raise InputError(f"cannot be read as {format} ({error}); save it again, or as CSV") from None


def _texts(cells: Iterable[object]) -> list[str]:
    """Floats are written so that they read back exactly."""
    decoded = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells)
    return ["" if cell is None else " ".join(str(cell).split()) for cell in decoded]


def _excel(data: bytes, name: str | None) -> list[NumberedLine]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.FILE_BYTES.check(sum(member.file_size for member in archive.infolist()))
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", archive.read(part)) for part in archive.namelist())
        # openpyxl takes this flag to be set wherever the workbook does not mention it.
        to_be_calculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
    load = optional("openpyxl", "datasets").load_workbook
    book = load(io.BytesIO(data), read_only=True, data_only=True)
    formulas = load(io.BytesIO(data), read_only=True) if has_formulas else book
    for sheet in (*book.worksheets, *formulas.worksheets):
        sheet.reset_dimensions()  # some programs state them wrongly
    filled = [
        sheet.title
        for sheet in formulas.worksheets
        if any(x is not None for row in sheet.values for x in row)
    ]
    if not filled:
        raise InputError("is empty")
    if name is None and len(filled) > 1:
        raise InputError(f"has the sheets {listed(filled)}; name one under `sheet`")
    if name is not None and name not in filled:
        raise unknown("sheet", name, filled)
    name = name or filled[0]
    rows = list(book[name].values)
    width = max(map(len, rows))
    limits.CELLS.check(len(rows) * width)
    if has_formulas:
        _insist_on_results(book[name], formulas[name], to_be_calculated)
    return [(number, _texts([*row, *[None] * (width - len(row))])) for number, row in enumerate(rows, 1)]


def _insist_on_results(values: Any, formulas: Any, to_be_calculated: bool) -> None:
    """Libraries that write a formula store no result for it, or 0. Only a spreadsheet works it out."""
    results = [
        (formula.coordinate, result)
        for rows in zip(formulas.iter_rows(), values.iter_rows(), strict=True)
        for formula, result in zip(*rows, strict=True)
        if formula.data_type == "f"
    ]
    all_zero = to_be_calculated and all(result.value == 0 for _, result in results)
    for cell, result in results:
        if all_zero or (result.value is None and result.data_type == "n"):
            raise InputError(
                f"cell {cell} has a formula whose result is not stored; "
                "open the workbook in a spreadsheet program, let it recalculate, and save it"
            )


def _parquet(data: bytes) -> TypedTable:
    import pyarrow.parquet
    from pyarrow import types

    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
    limits.CELLS.check(file.metadata.num_rows * file.metadata.num_columns)
    # pandas stores a frame's index last, where it would be taken for the label.
    stored = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    index = [name for name in file.schema_arrow.names if name in stored]
    names = index + [name for name in file.schema_arrow.names if name not in index]
    columns: list[Column] = []
    categorical = []
    size = 0
    for position, name in enumerate(names):
        batches = []
        for batch in file.iter_batches(4096, columns=[name]):
            limits.FILE_BYTES.check(size := size + batch.nbytes)
            batches.append(batch.column(0))
        column = pyarrow.chunked_array(batches, file.schema_arrow.field(name).type)
        is_whole = types.is_integer(column.type) or types.is_boolean(column.type)
        if types.is_floating(column.type) or (is_whole and not column.null_count):
            columns.append(column.to_numpy())
            continue
        columns.append(cells := _texts(column.to_pylist()))
        if types.is_dictionary(column.type) and has_names(cells, ("", "?")):
            categorical.append(position)
    table = TypedTable(_texts(re.sub(r"__index_level_\d+__", "", name) for name in names), columns, "Parquet")
    table.categorical = categorical
    table.marked_index = len(index)
    return table
