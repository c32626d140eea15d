"""Where a plot goes: a figure of some width, with panels, title, legend and footer; or the user's axes."""

import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.ticker import LogFormatter

from netsim import units
from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, counted, printable
from netsim.views.style import Picture, settings, users_own

Entries = Sequence[tuple[Any, str]]
"""Of a legend: what is drawn, and its label."""

_INCHES = {"in": 1, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
_USUAL, _NARROW, _LEAST_PANEL, _MARGIN = 7.5, 5, 2.4, 0.05
"""In inches."""
_BESIDE = 16
"""Entries in a legend beside the axes."""
_WITH_EXPONENTS = 10
_LETTER = 0.58
"""A letter's width, in font sizes."""


def inches(width: object) -> float:
    try:
        value = float(units.number(width, _INCHES))
    except InputError as error:
        raise InputError(f"width: {error}") from None
    if not 2 <= value <= 40:
        raise InputError(
            f"width: a figure is 2 to 40 inches wide, and this is {value:.3g}; give one such as 3.5in"
        )
    return value


def wrapped(text: str, width: int, lines: int = 4) -> str:
    return textwrap.fill(printable(text), max(width, 8), max_lines=lines, break_on_hyphens=False)


@dataclass
class Page:
    notes: Notes = field(default_factory=list)
    """These get what a footer would have said."""
    width: float | None = None
    bare: bool = False
    axes: Sequence[Axes] = ()
    has_measured_times: bool = False
    """True if some runs were on real processes, so that no axis may call its time simulated."""

    @contextmanager
    def canvas(
        self, title: str, panels: int = 1, stacked: bool = False, shape: float = 0.56
    ) -> Iterator["Canvas"]:
        """`stacked` panels share their x axis. `shape` is a wide panel's height over its width."""
        if self.axes and len(self.axes) != panels:
            raise InputError(f"this plot has {counted(panels, 'panel')}, so give as many axes as `ax`")
        width = self.width or (
            matplotlib.rcParams["figure.figsize"][0] if users_own("figure.figsize") else _USUAL
        )
        is_own_size = users_own("font.size")
        style: Any = {"text.usetex": False} if self.axes else settings(width < _NARROW)
        with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):
            canvas = Canvas(list(self.axes) or _panels(width, panels, stacked, shape), not self.axes)
            yield canvas
            canvas.remarks = list(dict.fromkeys(canvas.remarks))
            for ax in canvas.axes if self.has_measured_times else ():
                for label in (ax.xaxis.label, ax.yaxis.label):
                    label.set_text(label.get_text().replace("simulated time", "time"))
            if not (self.axes or is_own_size):
                _enlarge_exponents(canvas.axes)
            if self.bare or self.axes:
                self.notes += [Diagnostic("caption", text=remark) for remark in canvas.remarks]
                canvas.finish("", "")
            else:
                canvas.finish(title, " ".join(canvas.remarks))


def _enlarge_exponents(axes: list[Axes]) -> None:
    """An exponent or a subscript has 70% of its text's size, and publishers ask for 7 pt."""
    for axis in (axis for ax in axes for axis in (ax.xaxis, ax.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatter):
            axis.set_tick_params(which="major", labelsize=_WITH_EXPONENTS)
            if isinstance(axis.get_minor_formatter(), LogFormatter):  # which label less than a decade
                axis.set_tick_params(which="minor", labelsize=_WITH_EXPONENTS)
        if axis.label.get_parse_math() and re.search(r"\$[^$]*[_^][^$]*\$", axis.label.get_text()):
            axis.label.set_fontsize(_WITH_EXPONENTS)


def _panels(width: float, count: int, stacked: bool, shape: float) -> list[Axes]:
    rows = count if stacked else math.ceil(count / max(1, min(3, int(width / _LEAST_PANEL))))
    columns = math.ceil(count / rows)
    each = width / columns
    if stacked:
        height = 1 + count * shape * _USUAL
    elif each >= _NARROW:
        height = rows * each * shape
    else:
        height = rows * each * max(shape, 0.72 if columns == 1 else 0.85)
    figure = Picture(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    grid = figure.subplots(rows, columns, squeeze=False, sharex=stacked).ravel().tolist()
    for spare in grid[count:]:
        spare.remove()
    return grid[:count]  # type: ignore[no-any-return]


class Canvas:
    def __init__(self, axes: list[Axes], ours: bool) -> None:
        self.axes, self._ours = axes, ours
        self.figure: Figure = axes[0].figure.figure
        self.remarks: list[str] = []
        """What the picture leaves out, or needs said."""
        self.narrow = self._inches(axes[0]) < _NARROW * 0.75
        self._below: Entries = ()

    def _inches(self, ax: Axes) -> float:
        return float(ax.bbox.width / self.figure.dpi)

    def letters(self, inches: float | None = None, size: Any = None) -> int:
        """About how many fit in this width, by default a panel's."""
        points = FontProperties(size=size or matplotlib.rcParams["font.size"]).get_size_in_points()
        return int((inches or 1.1 * self._inches(self.axes[0])) * 72 / (_LETTER * points))

    def name(self, ax: Axes, text: str, pad: float | None = None) -> None:
        ax.set_title(
            wrapped(text, self.letters(size=matplotlib.rcParams["axes.titlesize"])), pad=pad, parse_math=False
        )

    def legend(self, entries: Entries, ax: Axes | None = None) -> None:
        """Beside the axes or below all panels, where it hides no curve."""
        if not self._ours:
            _legend(ax or self.axes[0], entries, 36)
        elif ax and self.narrow:
            self._below = list(
                {label: (handle, label) for handle, label in [*self._below, *entries]}.values()
            )
        elif ax or (len(self.axes) == 1 and not self.narrow and len(entries) <= _BESIDE):
            beside = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
            _legend(ax or self.axes[0], entries, 36, frameon=False, **beside)
        else:
            self._below = entries

    def finish(self, title: str, footer: str) -> None:
        """The figure grows by what goes below the panels, so that they keep their size."""
        figure, (width, height) = self.figure, self.figure.get_size_inches()
        letters = self.letters(width - 0.7, matplotlib.rcParams["axes.titlesize"])
        if title and len(self.axes) == 1 and not self.axes[0].get_title():
            self.axes[0].set_title(wrapped(title, letters), loc="left", parse_math=False)
        elif title:
            size = matplotlib.rcParams["axes.titlesize"]
            figure.suptitle(wrapped(title, letters), x=0.01, ha="left", size=size, parse_math=False)
        parts: list[Any] = []
        if footer:
            text = wrapped(footer, self.letters(width, 8), lines=12)
            where = {"x": 0.01, "y": 0, "ha": "left", "va": "bottom"}
            parts.append(figure.supxlabel(text, size=8, alpha=0.7, parse_math=False, **where))
        if self._below:
            parts.append(self._legend_below(width))
        heights = [part.get_window_extent().height / figure.dpi + 2 * _MARGIN for part in parts]
        if parts:
            figure.set_figheight(total := height + sum(heights))
            figure.set_layout_engine("constrained", rect=(0, sum(heights) / total, 1, height / total))
            if footer:
                parts[0].set_y(_MARGIN / total)
            if self._below:
                parts[-1].set_bbox_to_anchor((0.5, (sum(heights[:-1]) + _MARGIN) / total))

    def _legend_below(self, width: float) -> Legend:
        """In as many columns as fit."""
        letters = self.letters(width - 0.5, matplotlib.rcParams["legend.fontsize"])
        tight = {
            "frameon": False,
            "borderpad": 0,
            "borderaxespad": 0,
            "columnspacing": 1,
            "labelspacing": 0.3,
        }
        for columns in range(min(len(self._below), 6), 0, -1):
            box = _legend(self.figure, self._below, letters, loc="lower center", ncols=columns, **tight)
            if columns == 1 or box.get_window_extent().width / self.figure.dpi <= width - 2 * _MARGIN:
                break
            box.remove()
        return box


def _legend(owner: Axes | Figure, entries: Entries, letters: int, **options: Any) -> Legend:
    """Labels are set afterwards, or `_x` would vanish."""
    handles = [handle for handle, _ in entries]
    box = owner.legend(handles, ["label"] * len(entries), handlelength=2.8, handletextpad=0.5, **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=wrapped(label, letters), parse_math=False)
    return box
