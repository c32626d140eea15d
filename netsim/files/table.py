"""A table of cells, and how its columns are found and read as numbers."""

import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents import Vector
from netsim.errors import InputError, shown, unknown

MISSING = {"", "?", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
GAPS = frozenset(MISSING - {"none", "-"})
"""What is missing among words in plain text. The other two make good names of classes."""
INFINITE = {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}
_INDEX_HEADING = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")
"""What pandas and R write above a row index, also after reading one in as a column."""
_NUMERIC = re.compile(r"[-+−]?(\d+([.,]\d+)*\.?|[.,]\d+)([eE][-+−]?\d+)?")
COMMA_NUMBER = re.compile(r"[-+−]?\d*,\d+([eE][-+−]?\d+)?")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_TRUTHS = {"true": 1.0, "false": 0.0}
_NO_WORDS = {*MISSING, *_TRUTHS, *INFINITE}
NumberedLine = tuple[int, list[str]]


def is_number(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    return not is_number(cell) and cell.casefold() not in _NO_WORDS


def are_indices(cells: list[str]) -> bool:
    """Whether they count up from 0 or from 1."""
    return cells in ([str(start + k) for k in range(len(cells))] for start in (0, 1))


def could_be_index(cells: list[str]) -> bool:
    """Whether they are whole numbers that all differ, or several runs that each number some rows."""
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    numbers = list(map(int, cells))
    starts = [b for a, b in itertools.pairwise([-2, *numbers]) if b != a + 1]
    if len(set(numbers)) == len(cells) or (set(starts) in ({0}, {1}) and 2 * len(starts) <= len(cells)):
        return True
    runs: list[set[int]] = [set()]  # shuffled ones, each of which ends before a number comes again
    for number in numbers:
        if number in runs[-1]:
            runs.append(set())
        runs[-1].add(number)
    return 4 * len(runs) <= len(cells) and all(max(run) < len(run) + min(min(run), 1) for run in runs)


def has_names(values: Iterable[str], gaps: Collection[str]) -> bool:
    """Whether some are no numbers, in a file where only `gaps` stand for a missing value."""
    return any(not (is_number(value) or value.casefold() in (*gaps, *_TRUTHS)) for value in set(values))


@dataclass
class Table:
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    decimal: str | None = None
    origin: str | None = None
    """The file's format, if it was no text."""
    index: bool | None = None
    """Whether the first column is a row index, if the user has said."""
    gaps: Collection[str] = GAPS
    """What stands for a missing value in a column of words."""
    categorical: Collection[int] = ()
    """The columns that the file declares to hold named categories."""
    one_hot: Collection[int] = ()
    """Further columns that are categories as features, though as labels they are numbers."""
    header_line: int = 1
    marked_index: int = 0
    """How many of the first columns the file declares to be its index."""

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @property
    def dialect(self) -> str:
        header = "with a header" if self.header else "no header"
        if self.origin:
            return f"from {self.origin}, {header}"
        commas = ", decimal commas" if self.has_decimal_commas else ""
        return f"separated by {DELIMITERS.get(self.delimiter, repr(self.delimiter))}{commas}, {header}"

    @property
    def index_width(self) -> int:
        """How many of the first columns are a row index, by their headings or the user's word."""
        found = len(list(itertools.takewhile(_INDEX_HEADING.fullmatch, (self.header or [])[:-1])))
        return found if self.index is None else max(found, 1) * self.index

    def may_have_index(self) -> bool:
        """Whether the first column could number the rows, also if some rows were drawn twice."""
        first = self.column(0)
        if could_be_index(first):
            return True
        distinct = list(dict.fromkeys(first))
        if not (could_be_index(distinct) and 2 * len(distinct) > len(first)):
            return False
        return len({*map(tuple, self.rows)}) == len(distinct)

    def name(self, column: int) -> str:
        return column_name(self.header, column)

    def column(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        """Whether the file declares this column to hold numbers."""
        return False

    def promote_header(self) -> None:
        if len(self.rows) == 1:
            raise InputError("has a header but no rows")
        self.header_line = self.lines[0]
        self.header, self.rows, self.lines = self.rows[0], self.rows[1:], self.lines[1:]

    def header_in_doubt(self) -> InputError:
        return InputError(
            f"line {self.lines[0]}: cannot tell whether {shown(' '.join(self.rows[0]))} is a header; "
            "add header: true or header: false"
        )

    def labelled_matrix(self) -> bool:
        """Whether the header repeats the first column, in any order, as on a square matrix with names."""
        top, rest = (self.header, self.rows) if self.header else (self.rows[0], self.rows[1:])
        has_corner = bool(self.header) or not top[0] or is_word(top[0])
        return has_corner and len(rest) == len(top) - 1 and sorted(top[1:]) == sorted(row[0] for row in rest)

    def numbers(self, column: int, remedy: str = "", infinite: bool = False) -> Vector:
        """A column as floats, with NaN for missing cells. With `infinite`, a cell may say inf."""
        cells = self.with_points(column)
        if "_" in "".join(cells):  # Python would read 2020_01 as a number
            cells = [cell.replace("_", "x") for cell in cells]
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            values = np.array([_float(cell) for cell in cells])
        for row in np.flatnonzero(np.isinf(values)).tolist():
            if not (infinite and cells[row].casefold() in INFINITE):
                cell = shown(self.column(column)[row])
                raise InputError(f"{self.where(row)}, {self.name(column)}: {cell} is not a number{remedy}")
        return values

    def where(self, row: int) -> str:
        return f"line {self.lines[row]}"

    def matrix(self, columns: Iterable[int], infinite: bool = False) -> Vector:
        """Columns that may have no gaps."""
        columns = list(columns)
        values = np.column_stack([self.numbers(column, infinite=infinite) for column in columns])
        if (gaps := np.isnan(values)).any():
            row, index = np.argwhere(gaps)[0]
            raise InputError(f"{self.where(row)}, {self.name(columns[index])}: a number is missing")
        return values

    @cached_property
    def _commas(self) -> list[str]:
        cells = () if self.decimal == "." else itertools.chain.from_iterable(self.rows)
        return [cell for cell in cells if "," in cell and COMMA_NUMBER.fullmatch(cell)]

    @cached_property
    def has_decimal_commas(self) -> bool:
        return self.decimal == "," or not all(map(_GROUPED.fullmatch, self._commas))

    def with_points(self, column: int) -> list[str]:
        """A column's cells, with decimal points for decimal commas. Other columns only settle a doubt."""
        cells = self.column(column)
        if not (self._commas or self.decimal):
            return cells
        commas = [cell for cell in cells if self._commas and COMMA_NUMBER.fullmatch(cell)]
        points = [cell for cell in cells if "." in cell and is_number(cell)] if self.decimal != "." else []
        if points and (commas or self.decimal or all(map(_GROUPED.fullmatch, points))):
            raise InputError(
                f"{self.where(cells.index(points[0]))}: {points[0]!r} has a point, but other numbers have "
                "commas; save the file with one decimal mark and no thousands separator"
            )
        if commas and not self.decimal and all(map(_GROUPED.fullmatch, commas)) and not self._commas_alone:
            raise InputError(
                f"{self.where(cells.index(commas[0]))}: the comma in {commas[0]!r} may mark decimals or "
                'thousands; add decimal: "," or save the file with no thousands separator'
            )
        return [cell.replace(",", ".") if is_number(cell) else cell for cell in cells] if commas else cells

    @cached_property
    def _commas_alone(self) -> bool:
        cells = itertools.chain.from_iterable(self.rows)
        return self.has_decimal_commas and not any("." in cell and is_number(cell) for cell in cells)


Column = NDArray[Any] | list[str]


class TypedTable(Table):
    """From a file whose columns have types. Numbers stay arrays, and become text only as names."""

    def __init__(self, header: list[str] | None, columns: Sequence[Column], origin: str) -> None:
        if not len(columns) or not len(columns[0]):
            raise InputError("has no rows")
        self.header = header
        self.origin = origin
        self.lines = list(range(1, len(columns[0]) + 1))
        self.delimiter = "\t"
        self.decimal = "."
        self.gaps = ("", "?")
        self._columns = columns

    @cached_property
    def rows(self) -> list[list[str]]:  # type: ignore[override]
        return list(map(list, zip(*map(self.column, range(self.width)), strict=True)))

    @property
    def width(self) -> int:
        return len(self._columns)

    def where(self, row: int) -> str:
        return super().where(row) if self.origin == "ARFF" else f"row {row + 1}"

    def column(self, column: int) -> list[str]:
        values = self._columns[column]
        return values if isinstance(values, list) else [str(x) if x == x else "" for x in values.tolist()]

    def is_numeric(self, column: int) -> bool:
        return not isinstance(self._columns[column], list)

    def numbers(self, column: int, remedy: str = "", infinite: bool = False) -> Vector:
        values = self._columns[column]
        if isinstance(values, list) or np.isinf(values).any():
            return super().numbers(column, remedy, infinite)
        return values.astype(float)


def column_name(header: list[str] | None, column: int) -> str:
    return f"column {column + 1}" + (f" ({shown(header[column])})" if header and header[column] else "")


def named(header: list[str] | None, pattern: str) -> int | None:
    """The first column whose name fits, once its case, punctuation and bracketed unit are set aside."""
    plain = (re.sub(r"[(\[].*|[\W_]", "", name.casefold()) for name in header or ())
    return next((index for index, name in enumerate(plain) if re.fullmatch(pattern, name)), None)


def headed(header: list[str] | None, pattern: str) -> list[int]:
    """The columns whose name has a word that fits, as `lat` does in lat_wgs84 and in siteLat."""
    words = (
        re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", re.sub(r"[(\[].*", "", name)) for name in header or ()
    )
    return [index for index, each in enumerate(words) if any(re.fullmatch(pattern, w.lower()) for w in each)]


def find_column(header: list[str] | None, width: int, wanted: int | str) -> int:
    """A column by its position from 1, or by its name in any letter case."""
    if isinstance(wanted, int):
        if not 1 <= wanted <= width:
            raise InputError(f"there is no column {wanted}; positions run from 1 to {width}")
        return wanted - 1
    if header is None:
        raise InputError(f"there is no header, so no column {shown(wanted)}; give its position from 1")
    for fold in (str, _plainly, lambda name: _plainly(name).lstrip("#% ")):  # a header loses its comment mark
        found = [index for index, name in enumerate(header) if fold(name) == fold(wanted)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {shown(wanted)}; give a position from 1")
        if found:
            return found[0]
    raise unknown("column", wanted, header)


def _plainly(name: str) -> str:
    return " ".join(name.casefold().split())


def _float(cell: str) -> float:
    """NaN for a missing cell, infinity for one that is no number."""
    try:
        return float(cell.replace("−", "-"))
    except ValueError:
        return _TRUTHS.get(cell.casefold(), np.nan if cell.casefold() in MISSING else np.inf)
