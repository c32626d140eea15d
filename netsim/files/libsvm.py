"""LIBSVM files: a label on each line, and then index:value pairs."""

import re
from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from agents import Vector
from netsim import limits
from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, shown
from netsim.files.table import Table, is_number

_SAMPLE = re.compile(
    r"^[ \t]*(?:[-+\w.]+|\d+(?:,\d+)+)[ \t]+(qid:\d+[ \t]+)?\d+:[-+.\deE]+(?!\S)", re.MULTILINE
)
_SEVERAL_LABELS = re.compile(r"^[ \t]*(\d+(?:,\d+)+)(?!\S).*", re.MULTILINE)


def is_libsvm(text: str) -> bool:
    return bool(_SAMPLE.search(text[:1_000_000]))


@dataclass
class Libsvm:
    """What the user has said of the file."""

    features: int | None = None
    first_index: int | None = None

    def parse(self, text: str, notes: Notes) -> tuple[Any, Vector, list[int], int]:
        """Sparse features, labels, the line of each sample, and the first index."""
        text = _without_counts(text, notes)
        if (several := _SEVERAL_LABELS.search(text)) and not re.search(r":\S*,", several[0]):
            raise InputError(
                f"line {text.count(chr(10), 0, several.start()) + 1}: has the labels {several[1][:60]}, and "
                "multi-label LIBSVM is not read; give each sample one label"
            )
        labels, lines, counts = [], [], []
        indices, values = array("i"), array("d")
        for number, line in enumerate(text.split("\n"), 1):
            words = line.partition("#")[0].split()
            if not words:
                continue
            pairs = [word.partition(":") for word in words[1:] if not word.startswith("qid:")]
            try:
                row = [int(index) for index, _, _ in pairs]
                values.extend([float(value) for _, _, value in pairs])
                if (
                    not is_number(words[0])
                    or "," in words[0]
                    or min(row, default=0) < 0
                    or len(set(row)) < len(row)
                ):
                    raise ValueError
            except ValueError:
                raise InputError(
                    f"line {number}: expected a numeric label, then index:value pairs with no index twice, "
                    f"not {shown(line)}; if this is a table, set `delimiter`"
                ) from None
            try:
                limits.DIMENSION.check(max(row, default=0))
            except InputError as error:
                raise InputError(f"line {number}: {error}") from None
            indices.extend(row)
            labels.append(words[0][:200])
            lines.append(number)
            counts.append(len(row))
        columns, rows = np.array(indices), np.repeat(np.arange(len(lines), dtype=np.int32), counts)
        first = int(columns.min(initial=1)) if self.first_index is None else self.first_index
        width = self.features or int(columns.max(initial=first)) + 1 - first
        if (outside := (columns < first) | (columns >= first + width)).any():
            entry = outside.argmax()
            raise InputError(
                f"line {lines[rows[entry]]}: index {columns[entry]} is outside {first} to "
                f"{first + width - 1}; check `features` and `first_index`"
            )
        if (infinite := np.isinf(values)).any():
            raise InputError(f"line {lines[rows[infinite.argmax()]]}: a value is infinite")
        starts = np.r_[0, np.cumsum(counts)].astype(np.int32)
        features = sparse.csr_array((np.frombuffer(values), columns - first, starts), (len(lines), width))
        features.sort_indices()
        table = Table(None, [[label] for label in labels], lines, " ", ".")
        return features, table.numbers(0), lines, first


def _without_counts(text: str, notes: Notes) -> str:
    """A first line that counts the samples would pass for a sample with no features."""
    found = re.match(r"\s*(\d{1,12})([ \t]+\d+){0,2}[ \t]*(?=\n)", text)
    if not found or int(found[1]) != len(re.findall(r"(?m)^[ \t]*[^#\s]", text)) - 1 or int(found[1]) < 2:
        return text
    notes.append(Diagnostic("sample_count_skipped"))
    return "\n" * found[0].count("\n") + text[found.end() :]
