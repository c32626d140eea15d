"""From text to a table: works out the delimiter and the comments, or says that it cannot."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, shown
from netsim.files import table_layout as layout
from netsim.files.table import COMMA_NUMBER, DELIMITERS, NumberedLine, Table, is_number, is_word

_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%)")
_PROSE = re.compile(r"\s*[#%]+(\s|$)")
_WORD = re.compile(r'"([^"]*)"(?!\S)|(?<=\s)(#(?:\s|[a-z]).*)|(\S+)')
_QUOTED = re.compile(r'(?m)^[ \t]*[#%].*|(?<![^\s,;|])("(?:[^"]|"")*+")(?![^\s,;|])')
"""A comment line, or as its group a cell in quotes."""
_PLAIN = str.maketrans("\t ,;|#%", "_" * 7)
_RULE = re.compile(r"(?=[-=+:| \t]+$).*(--|==|:-).*")
_COUNTS = re.compile(r"\s*\d{1,12}([\s,;|]+\d{1,12}){0,2}[\s,;|]*(#.*)?")
_SPACED_COMMA = re.compile(r"\s*[^,\s].*(,\s|\s,)")


@dataclass(frozen=True)
class TextTable:
    """Text that holds a table or lists, with what the user has said of its form."""

    text: str
    delimiter: str | None = None
    header: bool | None = None
    decimal: str | None = None
    origin: str | None = None
    index: bool | None = None
    comments: bool | None = None

    @cached_property
    def _parts(self) -> tuple[list[str], dict[int, str], str]:
        """The lines, with comments blanked; the comments, by line; and the delimiter."""
        lines, delimiter = self.text.split("\n"), self.delimiter
        if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's way to name the delimiter
            lines[0], delimiter = "", delimiter or hint[1]
        lines = ["" if _RULE.fullmatch(line) else line for line in lines]  # as under a header in Markdown
        may_have_comments = self.comments is not False and any(map(_COMMENT.match, lines))
        marked = enumerate(_masked(lines) if may_have_comments else (), 1)
        comments = {number: line for number, line in marked if _COMMENT.match(line)}
        for number in comments:
            lines[number - 1] = ""
        if delimiter is None:
            unspaced = [line for line in comments.values() if not _PROSE.match(line)]
            few = sum(map(bool, lines)) < 2
            delimiter = _sniff([*lines, *unspaced] if few and len(unspaced) > 1 else lines)
        for number in _rows_among(comments, lines, delimiter) if comments and not self.comments else ():
            lines[number - 1] = comments.pop(number)
        return lines, comments, delimiter

    @cached_property
    def lines(self) -> list[tuple[int, str]]:
        """Those that are neither blank nor comments, with their numbers."""
        return [(number, line) for number, line in enumerate(self._parts[0], 1) if line.strip(" \t,;|")]

    @cached_property
    def rows(self) -> list[NumberedLine]:
        """Of any widths."""
        lines, _, delimiter = self._parts
        return list(_split(lines, delimiter, comments=self.comments is not False))

    def counts(self) -> list[int]:
        """The numbers on the first line, if they could count what follows."""
        found = len(self.lines) > 1 and _COUNTS.fullmatch(self.lines[0][1])
        return [int(number) for number in re.findall(r"\d+", found[0].partition("#")[0])] if found else []

    def below(self, line: int) -> "TextTable":
        """What follows this line, under the same line numbers."""
        return replace(self, text="\n" * line + "".join(self.text.split("\n", line)[line:]))

    def table(self, notes: Notes) -> Table:
        _, comments, delimiter = self._parts
        rows, comments = layout.rectangle(self.rows, notes, bool(self.header)), dict(comments)
        cells, lines = [cells for _, cells in rows], [line for line, _ in rows]
        table = Table(None, cells, lines, delimiter, self.decimal, self.origin, self.index)
        if self.header is not False and (names := _commented_header(comments.get(lines[0] - 1, ""), table)):
            table.header = names
            del comments[lines[0] - 1]
        elif layout.has_header(table) if self.header is None else self.header:
            table.promote_header()
        elif self.header is None and len(cells) > 1 and layout.may_number_the_columns(cells):
            notes.append(Diagnostic("first_line_as_row", line=lines[0], cells=cells[0]))
        if self.comments is None and not self.origin and (marked := self._rows_like_comments(table)):
            notes.append(Diagnostic("rows_like_comments", count=len(marked), line=marked[0]))
        if comments:
            notes.append(Diagnostic("comment_lines", count=len(comments), line=min(comments)))
        full = [
            n
            for n, row in _as_rows(comments, delimiter)
            if len(row) == table.width and n > lines[0]
            if not _PROSE.match(comments[n]) or (delimiter != " " and any(map(is_number, row[1:])))
        ]
        if full and self.comments is None:
            notes.append(Diagnostic("comments_like_rows", count=len(full), line=full[0]))
        layout.doubt_totals(table, notes)
        return table

    def _rows_like_comments(self, table: Table) -> list[int]:
        """The lines that were taken for rows only because they fit: their first cell comes nowhere else."""
        text = self._parts[0]
        marked = [
            (n, row[0]) for n, row in zip(table.lines, table.rows, strict=True) if _COMMENT.match(text[n - 1])
        ]
        later = {cell for row in table.rows for cell in row[1:]} if marked else set()
        return [line for line, name in marked if name not in later]

    def counted_table(self, notes: Notes) -> Table:
        """The table, below a first line that counts its rows, and perhaps its columns, if there is one."""
        counts = self.counts()
        if not counts or len(self.lines) - counts[0] not in (1, 2):
            return self.table(notes)
        line, text = self.lines[0]
        said: Notes = []
        could_be_a_row = len(self.rows[0][1]) == len(self.rows[1][1]) == len(counts)
        if could_be_a_row and self.header is not None:
            return self.table(notes)
        try:
            rest = self.below(line).table(said)
        except InputError:
            return self.table(notes)
        if counts[0] != len(rest.rows) or counts[1:2] not in ([], [rest.width], [rest.width - 1]):
            return self.table(notes)
        if could_be_a_row:
            raise InputError(
                f"line {line}: {shown(text)} may count the rows below it, or be one itself; "
                "add header: true to skip it, or header: false"
            )
        notes += [Diagnostic("row_count_skipped", line=line), *said]
        return rest


def _masked(lines: list[str]) -> list[str]:
    """Without the delimiters and comment marks that are inside quoted cells."""
    text = _QUOTED.sub(lambda found: found[1].translate(_PLAIN) if found[1] else found[0], "\n".join(lines))
    return text.split("\n")


def _as_rows(comments: dict[int, str], delimiter: str) -> Iterator[NumberedLine]:
    for number, line in comments.items():
        for _, cells in _split([line[:100_000]], delimiter, strict=False, comments=False):
            yield number, cells


def _rows_among(comments: dict[int, str], lines: list[str], delimiter: str) -> list[int]:
    """The numbers of the lines that start like comments, but whose first cell is a name such as #1.

    Either that name comes again in a later column, or the line is full and fits among the rows. A row that
    was commented out does not count: without its mark, its first cell is a number or a name from elsewhere.
    """
    marked = [(number, cells) for number, cells in _as_rows(comments, delimiter) if len(cells) > 1]
    if not any(cells[0].strip("#%") for _, cells in marked):
        return []
    plain = [cells for _, cells in _split(lines, delimiter, strict=False, comments=delimiter == " ")]
    like_rows = [cells for number, cells in marked if not _PROSE.match(comments[number])]
    width = layout.usual_width(plain if len(plain) > 1 else like_rows)
    known = {cell for cells in plain for cell in cells}
    later = known | {cell for cells in like_rows for cell in cells[1:]}
    heads = {cells[0] for cells in like_rows}
    has_names = len(plain) < 2 or any(is_word(cells[0]) for cells in plain[1:])

    def is_row(number: int, cells: list[str]) -> bool:
        if cells[0] in later and cells[0].strip("#%"):
            return True
        fits = len(cells) == width and any(
            is_number(cell) or cell in known or cell in heads for cell in cells[1:]
        )
        return fits and has_names and not _PROSE.match(comments[number]) and cells[0][1:] not in known

    return [number for number, cells in marked if is_row(number, cells)]


def _split(
    lines: list[str], delimiter: str, strict: bool = True, comments: bool = True
) -> Iterator[NumberedLine]:
    """With `comments`, a line may end in one."""
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            plain = '"' not in line and "#" not in line
            cells = line.split() if plain else _spaced_cells(line, comments)
            if cells:
                yield number, cells
        return
    tidied = (re.sub(r'" +(?=[,;|\t]|$)', '"', line) if '" ' in line else line for line in lines)
    bare = (re.sub(r'(?<=\d) +# [^"]*$', "", line) if comments and " # " in line else line for line in tidied)
    reader = csv.reader(
        io.StringIO("\n".join(bare)), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    start = 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {start}: the quotes do not pair up ({error})") from None


def _spaced_cells(line: str, comments: bool) -> list[str]:
    if not comments:
        return [quoted or plain for quoted, plain in re.findall(r'"([^"]*)"(?!\S)|(\S+)', line)]
    return [quoted or plain for quoted, comment, plain in _WORD.findall(line) if not comment]


def _sniff(lines: list[str]) -> str:
    """The first delimiter, in the order of DELIMITERS, under which most lines agree on a width.

    Cells often hold spaces, so spaces beat another delimiter only on evidence.
    """
    sample = _masked([line[:100_000] for line in itertools.islice(filter(str.strip, lines), 100)])
    tables = {}
    for delimiter in DELIMITERS:
        try:
            rows = [cells for _, cells in _split(sample, delimiter, strict=False)]
        except InputError:
            continue
        width = layout.usual_width(rows)
        if width > 1:
            tables[delimiter] = [cells for cells in rows if len(cells) == width], len(rows)
    agreed = {delimiter: usual for delimiter, (usual, count) in tables.items() if 2 * len(usual) >= count}
    first = next(iter(agreed or tables), "\t")
    if first in ",\t" and first in agreed and " " in agreed:
        rows, spaced = agreed[first], agreed[" "]
        if first == ",":
            if 2 * sum(bool(_SPACED_COMMA.match(line)) for line in sample) > len(sample):
                return ","  # a comma beside a space is in no number and no name
            decimals = all(COMMA_NUMBER.fullmatch(cell) for cells in spaced for cell in cells if "," in cell)
            return " " if (decimals and len(spaced) >= len(rows)) or _linked(spaced) > _linked(rows) else ","
        if any(re.fullmatch(r"[-\d.]+( +[-\d.]+)+", cell) for cell in rows[-1]):  # tabs and spaces mixed
            return " "
    return first


def _linked(rows: list[list[str]]) -> bool:
    """Whether the first two columns share a word, as in an edge list whose names hold commas."""
    return any(map(is_word, {cells[0] for cells in rows} & {cells[1] for cells in rows}))


def _commented_header(comment: str, table: Table) -> list[str] | None:
    """The names in a comment just above the numbers, as np.savetxt writes them; or `#,from,to`."""
    if any(map(is_number, table.rows[0])):
        for line in (comment.lstrip("#% "), comment):
            for _, cells in _split([line], table.delimiter, strict=False):
                if len(cells) == table.width and layout.is_names(cells):
                    return cells
    return None
