"""Writes iterates.parquet as the run goes: one row for each node in each kept row of the trace."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from netsim.records import Floats, Integers

_GROUP_NUMBERS = 1 << 20
"""Numbers gather up to this many, since a small row group costs about as much as a large one."""


class IterateWriter(ExitStack):
    def __init__(self, path: Path, nodes: range, dimension: int) -> None:
        super().__init__()
        columns = {"iteration": pa.int32(), "node": pa.int32()}
        self._schema = pa.schema(columns | {f"x{k}": pa.float64() for k in range(dimension)})
        self._nodes = np.array(nodes, np.int32)
        self._file = pyarrow.parquet.ParquetWriter(
            self.enter_context(pa.OSFile(str(path), "w")),
            self._schema,
            compression="zstd",
            use_dictionary=False,
            write_statistics=["iteration"],
            write_page_checksum=True,
        )
        self.enter_context(self._file)
        self.callback(self._flush)
        self._waiting: list[tuple[Integers, Floats]] = []
        self._numbers = 0

    def add(self, iterations: Integers, x: Floats) -> None:
        """`x` is rows × nodes × p."""
        self._waiting.append((iterations, x))
        self._numbers += x.size
        if self._numbers >= _GROUP_NUMBERS:
            self._flush()

    def _flush(self) -> None:
        if self._waiting:
            iterations, x = map(np.concatenate, zip(*self._waiting, strict=True))
            self._waiting, self._numbers = [], 0
            keys = iterations.astype(np.int32).repeat(len(self._nodes)), np.tile(self._nodes, len(iterations))
            columns = [*keys, *x.reshape(-1, x.shape[2]).T]
            self._file.write_table(pa.Table.from_arrays(columns, schema=self._schema))
