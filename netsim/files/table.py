"""A table of text cells, and how its columns are found and read as numbers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents import Vector
from netsim.errors import InputError, shown, unknown

MISSING = {"", "?", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_NUMERIC = re.compile(r"[-+−]?(\d+([.,]\d+)*\.?|[.,]\d+)([eE][-+−]?\d+)?")
COMMA_NUMBER = re.compile(r"[-+−]?\d*,\d+([eE][-+−]?\d+)?")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_TRUTHS = {"true": 1.0, "false": 0.0}


def is_number(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    return not is_number(cell) and cell.casefold() not in MISSING and cell.casefold() not in _TRUTHS


def are_places(cells: list[str]) -> bool:
    """Whether they count up from 0 or from 1."""
    return cells in ([str(start + k) for k in range(len(cells))] for start in (0, 1))


@dataclass
class Table:
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    decimal: str | None = None
    origin: str | None = None
    """The file's format, if it was no text."""

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @property
    def dialect(self) -> str:
        header = "with a header" if self.header else "no header"
        if self.origin:
            return f"from {self.origin}, {header}"
        commas = ", decimal commas" if self._decimal_commas else ""
        return f"separated by {DELIMITERS.get(self.delimiter, repr(self.delimiter))}{commas}, {header}"

    def name(self, column: int) -> str:
        return column_name(self.header, column)

    def column(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def promote_header(self) -> None:
        if len(self.rows) == 1:
            raise InputError("has a header but no rows")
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

    def numbers(self, column: int, remedy: str = "") -> Vector:
        """A column as floats, with NaN for missing cells."""
        cells = self.column(column)
        if self._decimal_commas:
            cells = [cell.replace(",", ".") for cell in cells]
        if "_" in "".join(cells):  # Python would read 2020_01 as a number
            cells = [cell.replace("_", "x") for cell in cells]
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            values = np.array([_float(cell) for cell in cells])
        if (bad := np.isinf(values)).any():
            row = int(bad.argmax())
            cell = shown(self.rows[row][column])
            raise InputError(f"line {self.lines[row]}, {self.name(column)}: {cell} is not a number{remedy}")
        return values

    def matrix(self, columns: Iterable[int]) -> Vector:
        """Columns that may have no gaps."""
        columns = list(columns)
        values = np.column_stack([self.numbers(column) for column in columns])
        if (gaps := np.isnan(values)).any():
            row, place = np.argwhere(gaps)[0]
            raise InputError(f"line {self.lines[row]}, {self.name(columns[place])}: a number is missing")
        return values

    @cached_property
    def _decimal_commas(self) -> bool:
        if self.decimal == ".":
            return False
        cells = [
            (line, cell) for line, row in zip(self.lines, self.rows, strict=True) for cell in _commas(row)
        ]
        if not cells and self.decimal is None:
            return False
        for line, row in zip(self.lines, self.rows, strict=True):
            for cell in row:
                if "." in cell and is_number(cell):
                    raise InputError(
                        f"line {line}: {cell!r} has a point, but other numbers have commas; "
                        "save the file with one decimal mark and no thousands separator"
                    )
        if self.decimal is None and all(_GROUPED.fullmatch(cell) for _, cell in cells):
            raise InputError(
                f"line {cells[0][0]}: the comma in {cells[0][1]!r} may mark decimals or thousands; "
                'add decimal: "," or save the file with no thousands separator'
            )
        return True


def column_name(header: list[str] | None, column: int) -> str:
    return f"column {column + 1}" + (f" ({shown(header[column])})" if header and header[column] else "")


def named(header: list[str] | None, pattern: str) -> int | None:
    """The first column whose name fits, once its case, punctuation and bracketed unit are set aside."""
    plain = (re.sub(r"[(\[].*|[\W_]", "", name.casefold()) for name in header or ())
    return next((place for place, name in enumerate(plain) if re.fullmatch(pattern, name)), None)


def headed(header: list[str] | None, pattern: str) -> list[int]:
    """The columns whose name has a word that fits, as `lat` does in lat_wgs84 and in siteLat."""
    words = (
        re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", re.sub(r"[(\[].*", "", name)) for name in header or ()
    )
    return [place for place, each in enumerate(words) if any(re.fullmatch(pattern, w.lower()) for w in each)]


def find_column(header: list[str] | None, width: int, wanted: int | str) -> int:
    """A column by its position from 1, or by its name in any letter case."""
    if isinstance(wanted, int):
        if not 1 <= wanted <= width:
            raise InputError(f"there is no column {wanted}; positions run from 1 to {width}")
        return wanted - 1
    if header is None:
        raise InputError(f"there is no header, so no column {shown(wanted)}; give its position from 1")
    for fold in (str, lambda name: " ".join(name.casefold().split())):
        found = [place for place, name in enumerate(header) if fold(name) == fold(wanted)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {shown(wanted)}; give a position from 1")
        if found:
            return found[0]
    raise unknown("column", wanted, header)


def _commas(row: list[str]) -> list[str]:
    return [cell for cell in row if "," in cell and COMMA_NUMBER.fullmatch(cell)]


def _float(cell: str) -> float:
    """NaN for a missing cell, infinity for one that is no number."""
    try:
        return float(cell.replace("−", "-"))
    except ValueError:
        return _TRUTHS.get(cell.casefold(), np.nan if cell.casefold() in MISSING else np.inf)
