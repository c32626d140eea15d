"""Writes one run's folder. The trace and the message log stream to disk as the run goes."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from numpy.typing import NDArray

from netsim.records import Messages, Trace
from netsim.results.storage import checksum, footer_checksum, guarded, sealed

Columns = Mapping[str, NDArray[Any] | Sequence[object]]

TRACE = Trace._fields
_TRACE_BATCHES = 32
_CELLS_AT_ONCE, _FEWEST_ROWS = 2_000_000, 1000
_MESSAGES = {
    "sent": pa.float64(),
    "arrived": pa.float64(),
    "src": pa.int32(),
    "dst": pa.int32(),
    "kind": pa.dictionary(pa.int32(), pa.string()),
    "iteration": pa.int32(),
    "k": pa.int32(),
    "bytes": pa.int32(),
    "attempt": pa.int32(),
    "values": pa.list_(pa.int32()),
}
_PAYLOADS = {"payload": pa.list_(pa.float64()), "shape": pa.list_(pa.int32())}


def _csv(columns: Columns, header: bool) -> bytes:
    """Floats in their shortest exact form. NaN is an empty cell, except where it tells of divergence."""
    arrays = {}
    for name, values in columns.items():
        if isinstance(values, list):
            values = [guarded(value) if isinstance(value, str) else value for value in values]
        arrays[name] = pa.array(values, from_pandas=name != "error")
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(arrays), sink, pyarrow.csv.WriteOptions(include_header=False))
    return (",".join(columns) + "\n").encode() * header + bytes(sink.getvalue())


class RunWriter(ExitStack):
    def __init__(self, folder: Path, log_messages: bool, payloads: bool) -> None:
        super().__init__()
        folder.mkdir(parents=True)
        self._folder = folder
        self._checksums: dict[str, int] = {}
        self._trace: list[Trace] = []
        if log_messages:
            self._schema = pa.schema(_MESSAGES | (_PAYLOADS if payloads else {}))
            self._log = pyarrow.parquet.ParquetWriter(
                self.enter_context(pa.OSFile(str(folder / "messages.parquet"), "w")),
                self._schema,
                compression="zstd",
                use_dictionary=["kind"],  # for numbers it takes twice as long, and zstd does as well
                write_statistics=["iteration"],
                write_page_checksum=True,
                store_schema=False,  # so that `kind` reads back as plain text
            )
            self.enter_context(self._log)

    def table(self, name: str, columns: Columns) -> None:
        """Append rows to a CSV file, some at a time, since their text takes several times their memory."""
        step = max(_CELLS_AT_ONCE // len(columns), _FEWEST_ROWS)
        with (self._folder / f"{name}.csv").open("ab") as file:
            for start in range(0, max(1, *map(len, columns.values())), step):
                part = {key: values[start : start + step] for key, values in columns.items()}
                data = _csv(part, header=name not in self._checksums)
                self._checksums[name] = checksum(data, self._checksums.get(name, 0))
                file.write(data)

    def trace(self, rows: Trace) -> None:
        """Rows gather first, since each call to the CSV writer costs as much as a hundred of them."""
        self._trace.append(rows)
        if len(self._trace) >= _TRACE_BATCHES:
            self._flush_trace()

    def _flush_trace(self) -> None:
        if self._trace:
            columns = map(np.concatenate, zip(*self._trace, strict=True))
            self.table("trace", dict(zip(TRACE, columns, strict=True)))
            self._trace.clear()

    def messages(self, columns: Messages) -> None:
        codes, kinds = columns["kind"]
        ready = dict(columns) | {
            "kind": pa.DictionaryArray.from_arrays(codes, pa.array(kinds), safe=False),
            "arrived": pa.array(columns["arrived"], mask=np.isnan(columns["arrived"])),
            "k": pa.array(columns["k"], mask=columns["k"] < 0),
        }
        arrays = [ready[f.name] if f.name in ready else pa.nulls(len(codes), f.type) for f in self._schema]
        self._log.write_table(pa.Table.from_arrays(arrays, schema=self._schema))

    def record(self, record: dict[str, Any]) -> None:
        """Ends the run's files, and describes them."""
        self._flush_trace()
        self.close()
        log = self._folder / "messages.parquet"
        record = record | {"log": footer_checksum(log) if log.exists() else None}
        record = json.loads(json.dumps(record | {"checksums": self._checksums}, default=str))
        (self._folder / "run.json").write_text(json.dumps(sealed(record), indent=1) + "\n", encoding="utf-8")


def csv_cell(value: object) -> object:
    return guarded(value) if isinstance(value, str) else value


def summary_csv(rows: list[dict[str, Any]]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row)) or ["run", "method", "trial", "status"]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_cell, names))
    writer.writerows([csv_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue()
