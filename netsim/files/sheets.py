"""Opens a file that may hold a table. Parquet, Excel and ARFF become text, so all tables are read alike."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from netsim import limits
from netsim.diagnostics import Notes
from netsim.errors import InputError, listed, optional, unknown
from netsim.files.arff import arff_rows, is_arff
from netsim.files.dialect import TextTable
from netsim.files.text import decode, read_bytes


def read_sheet(
    path: Path,
    notes: Notes,
    delimiter: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> TextTable:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data:
        with _reading("Excel"):
            return TextTable(_text(_excel(data, sheet), csv.QUOTE_MINIMAL), "\t", header, decimal, "Excel")
    if sheet is not None:
        raise InputError("is no Excel workbook; remove `sheet`")
    if data.startswith(b"PAR1") and b"\0" in data:
        with _reading("Parquet"):
            return _parquet(data)
    text = decode(data, path.name, notes)
    if is_arff(text):
        return TextTable(_text(arff_rows(text, notes), csv.QUOTE_ALL), "\t", True, ".", "ARFF")
    return TextTable(text, delimiter, header, decimal)


@contextmanager
def _reading(format: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library raises errors of many kinds
        raise InputError(f"cannot be read as {format} ({error}); save it again, or as CSV") from None


def _text(rows: Iterable[Sequence[object]], quoting: int) -> str:
    """One line a row. Floats are written so that they read back exactly."""
    writer = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n", quoting=quoting)  # type: ignore[arg-type]
    for row in rows:
        writer.writerow(" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row)
        limits.FILE_BYTES.check(text.tell())
    return text.getvalue()


def _excel(data: bytes, name: str | None) -> Iterable[Sequence[object]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.FILE_BYTES.check(sum(member.file_size for member in archive.infolist()))
    book = optional("openpyxl", "datasets").load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    filled = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        if any(cell is not None for row in sheet.values for cell in row):
            filled[sheet.title] = sheet
    if not filled:
        raise InputError("is empty")
    if name is None and len(filled) > 1:
        raise InputError(f"has the sheets {listed(filled)}; name one under `sheet`")
    if name is not None and name not in filled:
        raise unknown("sheet", name, filled)
    rows = list(filled[name or next(iter(filled))].values)
    width = max(map(len, rows))
    limits.CELLS.check(len(rows) * width)
    return ([*row, *[None] * (width - len(row))] for row in rows)


def _parquet(data: bytes) -> TextTable:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
    limits.CELLS.check(file.metadata.num_rows * file.metadata.num_columns)
    # pandas stores a frame's index last, where it would be taken for the label.
    stored = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    index = [name for name in file.schema_arrow.names if name in stored]
    names = index + [name for name in file.schema_arrow.names if name not in index]
    header = [re.sub(r"__index_level_\d+__", "", name) for name in names]
    batches = (
        zip(*(batch[name].to_pylist() for name in names), strict=True) for batch in file.iter_batches()
    )
    text = _text(itertools.chain([header], itertools.chain.from_iterable(batches)), csv.QUOTE_ALL)
    return TextTable(text, "\t", True, ".", "Parquet", len(index))
