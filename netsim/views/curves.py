"""Some measure against some cost: a curve for each method, in a panel for each problem and network."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from netsim.diagnostics import Diagnostic
from netsim.errors import InputError, printable
from netsim.records import Floats, Integers
from netsim.results.reader import Run, arrays
from netsim.targets import Target
from netsim.views.bands import described
from netsim.views.groups import Curve, Group, panels
from netsim.views.measures import LABELS
from netsim.views.naming import curve_names, point_names
from netsim.views.page import Canvas, Page, wrapped
from netsim.views.ranking import Goal, best
from netsim.views.style import Look, looks, palette

MOST_PANELS = 36
_NAMED_CURVES = 32
_MARKED_STAGES = 20
_MARKERS = 6
"""On a curve that spans its panel."""
_SEARCHED_ROWS = 10_000
_HUGE = 1e200
FALLING = (
    "error",
    "cost",
    "penalized",
    "consensus",
    "gap",
    "gradient_norm",
    "error_up",
    "test_loss",
    "own_test_loss",
    "allocation_error",
    "violation",
)
"""These get a log scale."""
_OF_THE_COST = ("cost", "gap", "gradient_norm")
MEASURES = {
    "error": "error $e_t$",
    "cost": "cost $f$ at the mean iterate",
    "penalized": "penalized cost $F(y_t)$",
    "consensus": "mean squared distance to the mean iterate",
    "gap": "gap $f{-}f^*$ at the mean iterate",
    "gradient_norm": "gradient norm at the mean iterate",
    "test_loss": "mean test loss at the mean iterate",
    "accuracy": "accuracy at the mean iterate",
    "own_accuracy": "mean accuracy of the nodes' own models",
    "own_test_loss": "mean test loss of the nodes' own models",
    "worst_accuracy": "least accuracy of any node's own model",
}


def stage_starts(run: Run) -> list[int]:
    """For each stage after the first, the last row before any node was in it."""
    try:
        events = arrays(run.events)
    except InputError:
        return []
    started = events["event"] == "stage_started"
    stages, rows = events["stage"][started], events["iteration"][started] - 1
    if run.record.has_snapshots and started.any():  # a node's own iteration says nothing of the row
        trace = arrays(run.sampled_trace(_SEARCHED_ROWS))
        rows = trace["iteration"][np.searchsorted(trace["time"], events["time"][started], "right") - 1]
    marked = np.unique(stages[stages == stages])
    return [int(rows[stages == stage].min()) for stage in marked]


def _target_on(column: str, target: Target | None) -> float:
    """The value that this column was to fall below, or 0."""
    return target.value if target and target.column == column and not target.above else 0


class Scale:
    """Of one panel's y axis. A run that blew up leaves the frame, so that it does not flatten the others."""

    def __init__(self, y: str, drawn: list[tuple[Group, Curve]], goal: Goal, may_be_log: bool = True) -> None:
        calm = [curve.y for each, curve in drawn if "diverged" not in each.status]
        values = np.concatenate([*(calm or [c.y for _, c in drawn]), *(curve.y[:1] for _, curve in drawn)])
        values = values[np.abs(values) < _HUGE]
        # A gap can be negative by rounding.
        is_positive = ((values >= 0).all() or y == "gap") and (values > 0).any()
        self.logarithmic = bool(may_be_log and y in FALLING and is_positive)
        self.floor: float | None = None
        """Where 0 is drawn on a log scale, if some curve gets there."""
        self.depth = -_HUGE
        """Curves are drawn no lower than this."""
        self.limits: tuple[float, float] | None = None
        if self.logarithmic:
            low, high = values[values > 0].min(), values.max()
            # One step to rounding level, far past the target, would flatten all others too.
            depth = min(_target_on(y, goal.target(run)) for each, _ in drawn for run in each.runs) / 1e3
            overshoots = low < depth < high
            if overshoots:
                low = self.depth = depth
            if (values <= 0).any():
                low = self.floor = min(low / 10, high / 1e4)
            if self.floor or overshoots or len(calm) < len(drawn):
                self.limits = low / 2, high * (30 if len(calm) < len(drawn) else 2)
        elif len(calm) < len(drawn) and len(values):
            low, high = values.min(), values.max()
            self.limits = low - (high - low) / 10, 2 * high - low

    def shown(self, values: Floats) -> Floats:
        clipped: Floats = np.clip(values, self.depth, _HUGE)
        return np.where(values <= 0, self.floor, clipped) if self.floor else clipped


def curves(
    page: Page, groups: list[Group], title: str, x: str, y: str, log_x: bool, band: str, goal: Goal
) -> Figure:
    read = {each: each.curve(each.traces(page.notes), x, y) for each in groups}
    if log_x:
        read = {key: curve and curve.past_zero() for key, curve in read.items()}
    found = {key: curve for key, curve in read.items() if curve and not np.isnan(curve.y).all()}
    drawable = [each for each in groups if each in found]
    if endless := [
        each.label for each in groups if any(run.record.last.get(x) == np.inf for run in each.runs)
    ]:
        page.notes.append(Diagnostic("infinite_cost", methods=endless, column=x))
    if not drawable:
        raise InputError(f"no run has values of {y!r} to draw" + "".join(f"; {n}" for n in page.notes[:1]))
    parts = [drawable] if len(page.axes) == 1 else panels(drawable)
    shown = parts[:MOST_PANELS]
    faint = _also_rans(shown, x)
    named = [[each for each in part if each not in faint] for part in shown]
    names = curve_names([each for part in named for each in part], named)
    families = {names[each]: each.family for part in named for each in part}
    styles = dict(zip(families, looks(list(families.values()), palette()), strict=True))
    colours = {family: styles[name].colour for name, family in families.items()}
    with page.canvas(title, len(shown)) as canvas:
        titles = point_names([part[0].point for part in shown])
        for ax, part, own, name in zip(canvas.axes, shown, named, titles, strict=True):
            scale = Scale(y, [(each, found[each]) for each in own], goal)
            found |= {each: found[each].with_band(band, scale.logarithmic) for each in part}
            if any(found[each].band for each in own):
                canvas.remarks.append(
                    f"{described(band, scale.logarithmic)}; an ended run keeps its last value."
                )
                scale = Scale(y, [(each, found[each]) for each in own], goal, scale.logarithmic)
            drawn = [(each, found[each], names[each]) for each in own]
            _draw(canvas, ax, drawn, styles, scale, log_x)
            for each in (each for each in part if each in faint):
                curve, colour = found[each], colours[each.family]
                line = Line2D(
                    curve.x, scale.shown(curve.y), linewidth=0.5, color=colour, alpha=0.25, zorder=1
                )
                ax.add_artist(line).set(label=_literal(each.label), in_layout=False)
            _label(canvas, ax, x, y, part)
            if len(shown) > 1:
                canvas.name(ax, name or "with no sweep")
        if not any(key.casefold().startswith("stop") for key in shown[0][0].point):
            _align(canvas.axes)
        if len(drawable) < len(groups):
            canvas.remarks.append(
                f"{len(groups) - len(drawable)} of {len(groups)} settings have no values to draw."
            )
        if len(shown) < len(parts):
            canvas.remarks.append(f"Only the first {len(shown)} of {len(parts)} sweep points are drawn.")
        if faint:
            canvas.remarks.append(f"Faint lines are {len(faint)} settings that lose to their method's best.")
        entries = []
        for name, look in styles.items():
            kin = [each for part in named for each in part if names[each] == name]
            entries.append((Line2D([], [], **look.line()), name + trouble(kin)))
        canvas.legend(entries)
    return canvas.figure


def _align(axes: list[Axes]) -> None:
    """Panels get one x scale, unless that would squeeze some to a sliver."""
    lefts, rights = zip(*(ax.get_xlim() for ax in axes), strict=True)
    if len(axes) > 1 and max(rights) < 6 * min(rights):
        for ax in axes:
            ax.set_xlim(min(lefts), max(rights))


def _also_rans(parts: list[list[Group]], x: str) -> set[Group]:
    """Where there are too many curves to name, all but each method's best."""
    groups = [each for part in parts for each in part]
    if len(set(curve_names(groups, parts).values())) <= _NAMED_CURVES:
        return set()
    return set(groups) - set(best(groups, x, Goal(), []))


def trouble(kin: list[Group]) -> str:
    """Of the groups that share a legend's entry."""
    odd = [each for each in kin if any(run.status not in ("completed", "converged") for run in each.runs)]
    if not odd:
        return ""
    where = f" in {len(odd)} of {len(kin)} panels" if len(odd) < len(kin) else ""
    return f" ({'; '.join(dict.fromkeys(each.status for each in odd))}{where})"


def _draw(
    canvas: Canvas,
    ax: Axes,
    drawn: list[tuple[Group, Curve, str]],
    styles: dict[str, Look],
    scale: Scale,
    log_x: bool,
) -> None:
    xs = [curve.x for _, curve, _ in drawn]
    if log_x:  # markers and overlaps go by the distance from the left edge
        ax.set_xscale("log")
        left = min(x[0] for x in xs)
        xs = [np.log(x / left) for x in xs]
    span = max(x[-1] for x in xs)
    heights = [scale.shown(curve.y) for _, curve, _ in drawn]
    covers = _covers(xs, heights, scale)
    for index, ((each, curve, name), y, covered) in enumerate(zip(drawn, heights, covers, strict=True)):
        look, marked = styles[name], _marked(xs[index], span, (index + 0.5) / len(drawn))
        (line,) = ax.plot(curve.x, y, **look.line(), markevery=marked.tolist(), label=_literal(name))
        line.set_linewidth(line.get_linewidth() * (1 + 0.6 * min(covered, 3)))
        if curve.band:
            ax.fill_between(
                curve.x,
                scale.shown(curve.band[0]),
                scale.shown(curve.band[1]),
                color=look.colour,
                alpha=0.15,
                linewidth=0,
            )
        elif starts := stage_starts(each.runs[0]):
            across, up = curve.at(starts[:_MARKED_STAGES])
            ax.plot(across, scale.shown(up), "|", color=look.colour, markersize=11, markeredgewidth=1.3)
            canvas.remarks.append("Upright strokes mark where a stage starts.")
            if len(starts) > _MARKED_STAGES:
                canvas.remarks.append(
                    f"Of {name}'s {len(starts):,}, only the first {_MARKED_STAGES} are marked."
                )
    if scale.logarithmic:
        ax.set_yscale("log", nonpositive="mask")
    if scale.limits:
        ax.set_ylim(scale.limits)
    if scale.depth > 0:
        canvas.remarks.append("A curve that ends at the bottom jumps still lower.")
    if scale.floor:
        ax.axhline(scale.floor, color="0.6", linewidth=0.6, zorder=1)
        ax.annotate("0", (1, scale.floor), (2, 0), ("axes fraction", "data"), "offset points", va="center")
        canvas.remarks.append("The grey line at the bottom stands for 0.")
    if log_x:  # on less than two decades, the minor ticks get labels, which collide
        ax.set_xlim(right=max(ax.get_xlim()[1], 100 * ax.get_xlim()[0]))
    elif span:  # a curve that spends nothing would hide on the y axis
        ax.set_xlim(left=0 if all(x[-1] > span / 100 for x in xs) else -span / 40)


def _covers(xs: list[Floats], ys: list[Floats], scale: Scale) -> list[int]:
    """For each curve, how many later ones lie on it. It is drawn that much wider."""
    with np.errstate(all="ignore"):
        level: Any = np.log10 if scale.logarithmic else np.asarray
        levels = [level(y) for y in ys]
        shown = level(scale.limits or np.concatenate(ys))
        near = np.ptp(shown[np.isfinite(shown)]) / 150 if np.isfinite(shown).any() else 0

        def hides(later: int, earlier: int) -> bool:
            at = np.linspace(0, xs[earlier][-1], 40)
            own, other = (np.interp(at, xs[k], levels[k], right=np.nan) for k in (earlier, later))
            return bool((np.abs(own - other) <= near).mean() > 0.8)

        return [sum(hides(later, k) for later in range(k + 1, len(xs))) for k in range(len(xs))]


def _marked(x: Floats, span: float, phase: float) -> Integers:
    """The points that get a marker. Each curve has them at other points, so none hides another's."""
    length = x[-1] - x[0]
    count = max(2, round(_MARKERS * length / span)) if span else _MARKERS
    shares = (np.arange(count) + phase) / count
    indices = np.searchsorted(x, x[0] + shares * length) if length else (shares * len(x)).astype(int)
    return np.unique(indices.clip(max=len(x) - 1))


def _literal(text: str) -> str:
    """For a legend that the user draws."""
    return printable(text).replace("$", r"\$")


def label_cost(canvas: Canvas, axis: Any, name: str, more: str = "") -> None:
    letters = int(1.15 * canvas.letters())
    if axis.axis_name == "y":
        letters = 32 if canvas.narrow or len(canvas.axes) > 1 else 46
    axis.set_label_text(wrapped(LABELS.get(name, name) + more, letters), parse_math=False)
    format_cost(axis, name)


def to_the_target(targets: Collection[Target | None]) -> str:
    """The end of a cost's label."""
    aim = str(next(iter(targets))) if len(targets) == 1 else "its target"
    on_error = all(target and target.column == "error" and not target.above for target in targets)
    return f" to an error below {aim}" if on_error else f" to {aim}"


def format_cost(axis: Any, name: str) -> None:
    if name in ("bytes", "broadcast_bytes", "hop_bytes", "messages"):
        axis.set_major_formatter(EngFormatter("" if name == "messages" else "B"))


def _label(canvas: Canvas, ax: Axes, x: str, y: str, groups: list[Group]) -> None:
    label_cost(canvas, ax.xaxis, x)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=4 if canvas.narrow else 6)
    label_measure(canvas, ax, y, groups)


def measure_labels(groups: Iterable[Group]) -> dict[str, str]:
    labels = dict(MEASURES)
    if any(run.record.is_personal for each in groups for run in each.runs):
        labels |= {name: labels[name].removesuffix(" at the mean iterate") for name in _OF_THE_COST}
    return labels


def label_measure(canvas: Canvas, ax: Axes, y: str, groups: Iterable[Group]) -> None:
    text = measure_labels(groups).get(y) or LABELS.get(y, y)
    if canvas.narrow and y in MEASURES:  # a subscript would be too small
        text = re.sub(r" \$[^$]*[_^][^$]*\$", "", text)
    ax.set_ylabel(wrapped(text, 34 if canvas.narrow else 50), parse_math=y in MEASURES)
