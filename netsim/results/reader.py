"""Opens a results folder. What is damaged is named, and what is intact still opens."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from numpy.typing import NDArray

from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, listed, unknown
from netsim.paths import typed
from netsim.records import HOP_BYTES, added_name
from netsim.results.run_record import Record, with_variant
from netsim.results.storage import (
    FORMAT,
    PARQUET_FILES,
    PARTIAL,
    file_checksum,
    footer_checksum,
    sealed,
    unguarded,
)
from netsim.results.summary import Cells, with_parameters

T = TypeVar("T")
_DAMAGED = "is missing, cut short or altered; `netsim run --resume` makes it again"
_ROW_BYTES = 120
_CELL_BYTES, _BLOCK_ROWS = 26, 32
_COUNTS = ("iteration", "messages", "bytes")
_WHOLE = pa.decimal128(38)
"""What counts are parsed as. It is exact, and takes `1.026e+10` too, as some stored traces have it."""
_WIDE_HEADER = 20_000
_TEXT = ("name", "event", "role", "capacity")
_FLOATS = {"time", "weight", "delay", "alpha", "y", "z", "longitude", "latitude", "working", "down"}
_FLOATS |= {"bandwidth", "utilization", "radio_energy", "privacy_epsilon"}


def read_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        state = "missing" if isinstance(error, OSError) else "damaged; restore it, or run into a new folder"
        raise InputError(f"{path} is {state}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path} is damaged")
    return data


class Run:
    """One run. Its tables are pyarrow Tables: `.to_pandas()` converts them.

    The public names are `path`, `id`, `label`, `status`, `summary`, `parameters` and the tables.
    """

    def __init__(self, path: Path) -> None:
        data = read_json(path / "run.json")
        if sealed(data)["seal"] != data.get("seal") or data["row"]["run"] != path.name:
            raise InputError(f"{path / 'run.json'} is damaged, or belongs to another run")
        self.path = path
        self.record = Record.from_json(data)
        self._checksums: dict[str, int] = data["checksums"]
        self._footers: dict[str, int | None] = {key: data.get(key) for key in PARQUET_FILES}
        self.parameters = self.record.parameters
        self.summary: dict[str, Any] = summary_rows([self])[0]
        self.id = path.name
        self.label = str(self.summary["method"])
        self.status = str(self.summary["status"])

    def __repr__(self) -> str:
        return f"<Run {self.id}: {self.label}, {self.status}>"

    @property
    def title(self) -> str:
        """The label, with any option that sets the method apart."""
        return with_variant(self.label, str(self.summary["family"]), self.record.variant)

    @property
    def reached_its_target(self) -> bool:
        """The first release said `converged` also of nodes that stopped by themselves above the target."""
        target = self.record.target
        return bool(target and self.status == "converged" and target.met(self.record.final[target.column]))

    @property
    def trace(self) -> pa.Table:
        return self._table("trace")

    @property
    def nodes(self) -> pa.Table:
        return self._table("nodes")

    @property
    def places(self) -> pa.Table:
        """`nodes` without the iterates, which may be very long."""
        return self._table("nodes", points=False)

    @property
    def is_wide(self) -> bool:
        """True if x has so many entries that a table with a column for each is slow to read."""
        with (self.path / "nodes.csv").open("rb") as file:
            return len(file.readline(_WIDE_HEADER)) == _WIDE_HEADER

    @property
    def links(self) -> pa.Table:
        return self._table("links")

    @property
    def capacities(self) -> pa.Table:
        """One row for each uplink, downlink and line."""
        if "capacities" not in self._checksums and "trace" in self._checksums:
            raise InputError(
                f"run {self.id} lists no capacities: it had no uplink, downlink or underlay, "
                "or an earlier netsim stored it"
            )
        return self._table("capacities")

    @property
    def seconds_down(self) -> Any:
        """For each node. None if no node could be down, or if an earlier netsim stored the run."""
        return self._table("downtime")["down"].to_numpy() if "downtime" in self._checksums else None

    @property
    def has_underlay(self) -> bool:
        return "sites" in self._checksums

    @property
    def sites(self) -> pa.Table:
        """One row for each node of the underlay."""
        if not self.has_underlay:
            raise InputError(f"run {self.id} has no underlay")
        return self._table("sites")

    @property
    def events(self) -> pa.Table:
        return self._table("events")

    @property
    def optimum(self) -> pa.Table:
        """One row: f* as `cost`, and x*."""
        if "optimum" not in self._checksums and "trace" in self._checksums:
            raise InputError(f"run {self.id} has no x*: it had optimum: none, or an earlier netsim stored it")
        return self._table("optimum")

    def has_another_optimum(self, other: "Run") -> bool:
        """Whether both runs are of one trial and have an x*, and these differ by more than rounding."""
        sums = [run._checksums.get("optimum") for run in (self, other)]
        if None in sums or sums[0] == sums[1] or self.record.row["trial"] != other.record.row["trial"]:
            return False
        found = readable([self, other], lambda run: list(arrays(run.optimum).values())[1:], [], lenient=True)
        points = [np.array(columns) for _, columns in found]
        if len(points) < 2:
            return False
        a, b = points
        return a.shape != b.shape or bool(np.linalg.norm(a - b) > 1e-6 * np.linalg.norm(a))

    @property
    def messages(self) -> pa.Table:
        """The whole message log, in memory."""
        return pa.concat_tables([*self.scan(), self._log().schema_arrow.empty_table()])

    @property
    def iterates(self) -> pa.Table:
        """Under `log.iterates`, each node's x in each row of the trace, in memory."""
        return pa.concat_tables(self.scan(file="iterates"))

    def _table(self, name: str, every: int = 1, points: bool = True) -> pa.Table:
        """With `every`, only about that share of the rows is held in memory."""
        path = self.path / f"{name}.csv"
        if name not in self._checksums:
            raise InputError(f"run {self.id} failed before it wrote {path.name}")
        if not path.is_file() or file_checksum(path) != self._checksums[name]:
            raise InputError(f"{path} {_DAMAGED}")
        with path.open("rb") as file:
            lines = [file.readline()] if points else list(_without_points(file))
        header = list(map(unguarded, next(csv.reader([lines[0].decode().strip()]))))
        texts = () if name == "trace" else _TEXT
        floats = [
            column
            for column in header
            if name in ("trace", "optimum") or column in _FLOATS or re.match(r"x|u\d|own_", column)
        ]
        types = (
            dict.fromkeys(("stage", "src", "dst"), pa.int64())
            | dict.fromkeys(floats, pa.float64())
            | dict.fromkeys(texts, pa.string())
        )
        counts = list(_COUNTS)
        for added in ("broadcast_bytes", HOP_BYTES) if name == "trace" and self.record.last else ():
            if added in self.record.added:
                counts.append(added_name(added, self.record.metrics or ()))
        block = max(1 << 20, _CELL_BYTES * _BLOCK_ROWS * len(header))
        with pyarrow.csv.open_csv(
            path if points else io.BytesIO(b"".join(lines)),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=min(block, 2**30), skip_rows=1, column_names=header
            ),
            pyarrow.csv.ParseOptions(newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                column_types=types | dict.fromkeys(counts, _WHOLE),
                null_values=[""],
            ),
        ) as batches:
            table = pa.Table.from_batches(
                list(batches if every == 1 else _thinned(batches, every)), batches.schema
            )
        for index, column in enumerate(header):
            if column in texts:
                plain = pa.array(map(unguarded, table[column].to_pylist()), pa.string())
                table = table.set_column(index, column, plain)
            elif column in counts:
                table = table.set_column(index, column, table[column].cast(pa.int64()))
        return table

    def sampled_trace(self, rows: int) -> pa.Table:
        """The trace; if it is much longer than `rows`, a sample of about that many."""
        path = self.path / "trace.csv"
        size = path.stat().st_size if path.is_file() else 0
        return self._table("trace", every=max(1, size // (_ROW_BYTES * rows)))

    def _log(self, file: str = "log") -> Any:
        """One of the `PARQUET_FILES`."""
        path = self.path / PARQUET_FILES[file]
        if self._footers[file] is None:
            what, key = ("message log", "messages") if file == "log" else (file, file)
            raise InputError(f"run {self.id} kept no {what}; run it again with --set log.{key}=true")
        try:
            if footer_checksum(path) != self._footers[file]:
                raise OSError
            # As a file, since pyarrow would take a path such as at-08:30/… for a URI.
            return pyarrow.parquet.ParquetFile(pa.OSFile(str(path)), page_checksum_verification=True)
        except (OSError, pa.ArrowException):
            raise InputError(f"{path} {_DAMAGED}") from None

    def scan(
        self, first: float = 0, last: float = np.inf, file: str = "log", columns: list[str] | None = None
    ) -> Iterator[pa.Table]:
        """The messages of these iterations, or with `file="iterates"` the iterates, a row group at a time."""
        log = self._log(file)
        try:
            index = log.schema_arrow.get_field_index("iteration")
            for group in range(log.num_row_groups):
                known = log.metadata.row_group(group).column(index).statistics
                if known is None or (known.max >= first and known.min <= last):
                    table = log.read_row_group(group, columns)
                    iteration = table["iteration"].to_numpy()
                    yield table.filter((iteration >= first) & (iteration <= last))
        except (OSError, KeyError, IndexError, pa.ArrowException):
            raise InputError(f"{self.path / PARQUET_FILES[file]} {_DAMAGED}") from None

    def intact(self) -> bool:
        try:
            for name in self._checksums:
                self._table(name, points=name != "nodes")
            rows = {
                file: sum(map(len, self.scan(file=file)))
                for file, footer in self._footers.items()
                if footer is not None
            }
            return "log" not in rows or rows["log"] == self.summary["messages"]
        except InputError:
            return False


def _thinned(batches: Iterable[pa.RecordBatch], every: int) -> Iterator[pa.RecordBatch]:
    """Evenly spaced rows and the last, and early ones in steps of 2%, which a log axis spreads out."""
    early, start = np.unique((1.02 ** np.arange(np.log(50 * every) / np.log(1.02))).astype(int)), 0
    for batch in batches:
        own = early[(early >= start) & (early < start + len(batch))] - start
        yield batch.take(np.unique(np.r_[0 : len(batch) : every, own, len(batch) - 1]))
        start += len(batch)


def _without_points(lines: Iterator[bytes]) -> Iterator[bytes]:
    """The lines of nodes.csv without the columns x0, x1, …, which a CSV parser would take long to skip."""
    header = next(lines)
    before = header.count(b",", 0, header.index(b",x0")) + 1
    after = header.count(b",", header.rindex(b",x") + 1)
    first_cells = re.compile(b",".join([rb'(?:(?:"[^"]*")+|[^,]*)'] * before))
    for line in chain([header], lines):
        while line.count(b'"') % 2:  # a name with a line break
            line += next(lines)
        start = first_cells.match(line)
        assert start
        yield b",".join([start[0], *line.rsplit(b",", after)[1:]]).rstrip(b"\r\n") + b"\n"


def summary_rows(runs: Sequence[Run]) -> list[Cells]:
    """Results of the first release stay as they were stored, without the parameters."""
    records = [run.record for run in runs]
    newer = any(record.metrics is not None for record in records)
    parameters = [record.parameters if newer else {} for record in records]
    rows = with_parameters([record.row for record in records], parameters)
    added = dict.fromkeys(name for record in records for name in record.added)
    columns = {name: added_name(name, rows[0]) for name in added}
    return [
        row | {column: record.added.get(name) for name, column in columns.items()}
        for row, record in zip(rows, records, strict=True)
    ]


def number(run_id: str) -> int:
    digits = run_id.partition("-")[0]
    return int(digits) if digits.isdecimal() else -1


def arrays(table: pa.Table) -> dict[str, NDArray[Any]]:
    """A table's columns for NumPy, with NaN for empty cells."""
    return {name: table[name].to_numpy() for name in table.column_names}


def read_manifest(path: Path) -> dict[str, Any]:
    manifest = read_json(path / "manifest.json")
    format = manifest.get("format")
    if isinstance(format, int) and format > FORMAT:
        raise NewerFormat(
            f"{path} has results format {format}, and this netsim reads up to {FORMAT}; upgrade it"
        )
    if format != FORMAT:
        raise InputError(f"{path / 'manifest.json'} is damaged")
    return manifest


class NewerFormat(InputError):
    pass


def newest(name: str | None = None) -> Path:
    """The latest folder under ./results; with `name`, the latest of that scenario."""
    manifests = sorted(Path("results").glob("*/manifest.json"), key=lambda path: path.stat().st_mtime_ns)
    for manifest in reversed(manifests):
        if name is None or read_json(manifest).get("name") == name:
            return manifest.parent
    if name:
        raise InputError(
            "there are no such results under ./results; name the folder with --out, or leave out --resume"
        )
    raise InputError("there are no results under ./results; name a folder, or start with `netsim run`")


class Folder:
    def __init__(self, path: Path | None = None) -> None:
        self.path = newest() if path is None else typed(path)
        self.notes: Notes = []
        self.runs: list[Run] = []
        folders = sorted((self.path / "runs").glob("*"), key=lambda path: (number(path.name), path.name))
        try:
            self.manifest = read_manifest(self.path)
        except InputError as error:
            if isinstance(error, NewerFormat):
                raise
            if not folders:
                raise InputError(f"{self.path} is no results folder: {error}") from None
            self.manifest = {}
            self.notes.append(Diagnostic("manifest_damaged", error=error, format=FORMAT))
        self.name = str(self.manifest.get("name", self.path.name))
        damaged = []
        for folder in folders:
            try:
                if folder.is_dir() and not folder.name.startswith(PARTIAL):
                    self.runs.append(Run(folder))
            except InputError:
                damaged.append(folder.name)
        if damaged:
            self.notes.append(Diagnostic("runs_damaged", count=len(damaged), runs=damaged))
        if outdated := [run.id for run in self.runs if run.record.lacks_snapshots]:
            self.notes.append(Diagnostic("rows_before_snapshots", runs=outdated))
        planned = self.manifest.get("runs")
        if isinstance(planned, int) and len(self.runs) < planned:
            self.notes.append(Diagnostic("runs_missing", count=len(self.runs), planned=planned))

    @cached_property
    def summary(self) -> pa.Table:
        """One row for each run, as in summary.csv."""
        columns, rows = {}, summary_rows(self.runs)
        for name in rows[0] if rows else ():
            values = [row[name] for row in rows]
            try:
                columns[name] = pa.array(values)
            except (pa.ArrowException, OverflowError):  # a swept key may mix numbers and words
                columns[name] = pa.array([None if value is None else str(value) for value in values])
        return pa.table(columns)

    def select(self, reference: str | None = None) -> list[Run]:
        """The runs with this id, label or number; all of them if None."""
        if not self.runs:
            raise InputError(f"{self.path} has no finished runs")
        if reference is None:
            return self.runs
        for matches in (
            lambda run: reference in (run.id, run.label),
            lambda run: reference.casefold() == run.label.casefold(),
            lambda run: reference == run.title,
            lambda run: (
                reference.isdecimal() and run.id.partition("-")[0].lstrip("0") == reference.lstrip("0")
            ),
        ):
            if found := list(filter(matches, self.runs)):
                return found
        raise unknown(
            "run",
            reference,
            [*dict.fromkeys(run.label for run in self.runs), *(r.id for r in self.runs[:50])],
        )

    def run(self, reference: str) -> Run:
        """The one run with this id or label."""
        found = self.select(reference)
        if len(found) > 1:
            ids = listed((run.id for run in found), 5)
            raise InputError(f"{len(found)} runs have the label {reference!r}; give an id: {ids}")
        return found[0]


def readable(
    runs: Sequence[Run], read: Callable[[Run], T], notes: Notes, lenient: bool = False
) -> list[tuple[Run, T]]:
    """What can be read of these runs. The rest is noted; if nothing is left, only when `lenient`."""
    found, errors = [], []
    for run in runs:
        try:
            found.append((run, read(run)))
        except InputError as error:
            errors.append(error)
    if errors and not (found or lenient):
        raise errors[0]
    notes += [Diagnostic("run_left_out", error=error) for error in errors]
    return found
