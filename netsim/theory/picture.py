"""Each bound over the curve that it is about."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from netsim.theory.analysis import Analysis
from netsim.views.page import Page
from netsim.views.style import COLOURS


def bounds(page: Page, analysis: Analysis) -> Figure:
    with page.canvas(f"{analysis.run.title} against the paper's bounds", 2, True, shape=0.33) as canvas:
        panels = [
            (analysis.gaps, analysis.checks[:1], r"$F(y_t) - F(y^*)$"),
            (analysis.norms, analysis.checks[1:], r"$\Vert D_{t-1}^{-1/2} g_t \Vert$"),
        ]
        above = np.flatnonzero(analysis.norms.values > analysis.norms.noise)
        t = np.arange(min(len(analysis.gaps.values), int(above.max(initial=0)) + 3))
        styles = zip(COLOURS[1:], cycle(("--", "-.", ":")), strict=False)
        for ax, (measured, checks, label) in zip(canvas.axes, panels, strict=True):
            dots = "." if len(t) < 40 else ""
            floor = max(measured.noise, 1e-300)
            entries: list[tuple[Any, str]] = [
                (ax.plot(t, np.maximum(measured.values[t], floor), "k", marker=dots)[0], "measured")
            ]
            for check, (colour, dash) in zip(checks, styles, strict=False):
                if check.bound is None:
                    entries.append((ax.plot([], [], " ")[0], f"{check.name}: {check.verdict}"))
                    continue
                line = ax.plot(t, np.maximum(check.bound[t], floor), dash, color=colour, marker=dots)[0]
                entries.append((line, f"{check.name}: {check.verdict}"))
                if check.name == "Theorem 2":
                    ends = np.flatnonzero(~np.isnan(check.bound[t])).tolist()
                    spans = [ax.axvspan(end - 1, end, color=colour, alpha=0.2, linewidth=0) for end in ends]
                    entries += [(span, "quadratic phase") for span in spans[:1]]
            if measured.values[t].min() < 100 * floor:
                entries.append((ax.axhline(floor, color="0.6", linewidth=0.8), "rounding noise"))
            ax.set_yscale("log")
            ax.set_ylabel(label, parse_math=True)
            ax.locator_params(axis="x", integer=True)
            canvas.legend(entries, ax)
        ax.set_xlabel("iterations")
    return canvas.figure
