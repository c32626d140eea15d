"""Tables as text: for a terminal, CSV, Markdown, LaTeX and a notebook. In each, users' text stays text."""

import csv
import html
import io
import itertools
import re
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from netsim.diagnostics import Notes
from netsim.errors import printable, unknown
from netsim.results.storage import csv_cell
from netsim.views import latex
from netsim.views.columns import fitted

MISS = "–"
"""Stands for the cost of a run that never got there."""
FORMATS = ("table", "csv", "markdown", "latex", "booktabs")
_PAGE, _BETWEEN, _NARROWEST = 345, 12, 50
"""In points: the text of LaTeX's `article`, the gap between columns, and the least width to wrap text to."""


def rounded(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int) or (isinstance(value, float) and 1e3 <= value < 1e15 and value % 1 == 0):
        return str(value) if isinstance(value, bool) else f"{int(value):,}"
    if isinstance(value, float):
        return f"{value:,.1f}" if 1e3 <= value < 1e6 else f"{value:.4g}"
    return printable(str(value))


@dataclass
class Sheet:
    header: list[str]
    rows: list[list[Any]]
    keys: int = 1
    """How many of the first columns say what a row is."""
    marked: set[tuple[int, int]] = field(default_factory=set)
    """The row and column of each best entry."""
    sections: dict[int, str] = field(default_factory=dict)
    """The rows that begin one, each with its title if it needs one."""
    doubts: Notes = field(default_factory=list)
    """On the marked entries that the trials cannot tell from others."""
    footnotes: Notes = field(default_factory=list)
    """What a reader must know wherever the table is pasted."""

    @property
    def _footnotes(self) -> list[str]:
        notes = [*self.footnotes, *(note for note in self.doubts if note.code == "too_close")]
        return [printable(f"{note[0].upper()}{note[1:]}.") for note in dict.fromkeys(notes)]

    def too_wide_by(self) -> float:
        """The points by which a booktabs table would pass the text of a page, if no cell were wrapped."""
        return sum(self._points()) + _BETWEEN * (len(self.header) - 1) - _PAGE

    def _points(self) -> list[float]:
        """Each column's width. Numbers may be bold, and an exponent is spelt out."""
        return [
            max(
                latex.width(text)
                if not isinstance(cell, int | float)
                else 1.15 * latex.width(text) + 18 * ("e" in text)
                for cell in column
                for text in [rounded(cell)]
            )
            for column in zip(self.header, *self.rows, strict=True)
        ]

    def _booktabs_columns(self) -> str:
        """Where the table is too wide, its widest columns of text wrap."""
        points, texts = self._points(), [k for k, numeric in enumerate(self._right()) if not numeric]
        room, most = sum(points[k] for k in texts) - self.too_wide_by(), _PAGE
        while most > _NARROWEST and sum(min(points[k], most) for k in texts) > room:
            most -= 1
        sides = (
            "r" if k not in texts else "l" if size <= most else f"p{{{most}pt}}"
            for k, size in enumerate(points)
        )
        return "".join(sides)

    def render(self, format: str = "table", width: int | None = None) -> str:
        """`width` is that of a terminal."""
        if format not in FORMATS:
            raise unknown("format", format, FORMATS)
        if format not in ("latex", "booktabs") and any(self.sections.values()):
            return self._with_titles_as_a_column().render(format, width)
        if format == "csv":
            rows = (
                [None if cell is MISS else csv_cell(cell) for cell in row]
                for row in [self.header, *self.rows]
            )
            csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
            return text.getvalue()
        if format == "table":
            lines = fitted(self._cells(), self._right(), self.keys, width)
        elif format == "markdown":
            lines = self._markdown()
        else:
            lines = self._latex(format == "booktabs")
        return "\n".join(lines) + "\n"

    def html(self, most_rows: int, caption: str) -> str:
        """MathJax would read dollars in a notebook, unless each is in an element of its own."""

        def literal(text: str) -> str:
            return html.escape(text).replace("$", "<span>$</span>")

        sides, lines = ["right" if numeric else "left" for numeric in self._right()], []
        for index, row in enumerate(self._cells()[: most_rows + 1]):
            tag = "td" if index else "th"
            cells = zip(row, sides, strict=True)
            lines.append(
                "".join(f'<{tag} style="text-align:{side}">{literal(c)}</{tag}>' for c, side in cells)
            )
        if len(self.rows) > most_rows:
            caption += f"; the first {most_rows} of {len(self.rows):,} rows"
        body = "".join(f"<tr>{line}</tr>\n" for line in lines)
        return f"<table>\n<caption>{literal(printable(caption))}</caption>\n{body}</table>"

    def _with_titles_as_a_column(self) -> "Sheet":
        titles = itertools.accumulate(
            range(len(self.rows)), lambda last, row: self.sections.get(row, last), initial=""
        )
        rows = [[*row, title] for row, title in zip(self.rows, list(titles)[1:], strict=True)]
        return replace(self, header=[*self.header, "at"], rows=rows, sections={})

    def _cells(self) -> list[list[str]]:
        return [list(map(rounded, row)) for row in [self.header, *self.rows]]

    def _right(self) -> list[bool]:
        return [
            any(isinstance(row[k], int | float) or row[k] is MISS for row in self.rows)
            for k in range(len(self.header))
        ]

    def _markdown(self) -> list[str]:
        literal = partial(re.sub, r"([\\`*_\[\]<>|$&~])", r"\\\1")
        cells = [list(map(literal, row)) for row in self._cells()]
        for row, column in self.marked:
            cells[row + 1][column] = f"**{cells[row + 1][column]}**"
        cells.insert(1, ["---:" if numeric else "---" for numeric in self._right()])
        return [f"| {' | '.join(row)} |" for row in cells] + [
            f"\n{literal(text)}" for text in self._footnotes
        ]

    def _latex(self, booktabs: bool) -> list[str]:
        top, middle, bottom = (r"\toprule", r"\midrule", r"\bottomrule") if booktabs else [r"\hline"] * 3
        sides = "".join("r" if numeric else "l" for numeric in self._right())
        sides = (
            f"@{{}}{self._booktabs_columns()}@{{}}" if booktabs and self.too_wide_by() > -_BETWEEN else sides
        )
        lines = [rf"\begin{{tabular}}{{{sides}}}", top, " & ".join(map(latex.text, self.header)) + r" \\"]
        for index, row in enumerate(self.rows):
            if not index or index in self.sections:
                lines.append(middle)
            if title := self.sections.get(index):
                lines.append(self._across(title, "emph"))
            cells = []
            for column, value in enumerate(row):
                is_number = booktabs and isinstance(value, int | float) and not isinstance(value, bool)
                cell = (latex.number if is_number else latex.text)(rounded(value))
                cells.append(latex.bold(cell) if (index, column) in self.marked else cell)
            lines.append(" & ".join(cells) + r" \\")
        footnotes = [self._across(text, "footnotesize") for text in self._footnotes]
        return [*lines, bottom, *footnotes, r"\end{tabular}"]

    def _across(self, text: str, style: str) -> str:
        """A row of LaTeX that spans all columns."""
        side = "l" if latex.width(text) < _PAGE - 30 else f"p{{{_PAGE - 30}pt}}"
        return rf"\multicolumn{{{len(self.header)}}}{{{side}}}{{\{style}{{{latex.text(text)}}}}} \\"
