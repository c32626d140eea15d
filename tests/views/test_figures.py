"""Figures for papers."""

import io
import itertools
import re
import subprocess
import sys
import zlib
from pathlib import Path

import matplotlib
import matplotlib.style
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from agents.methods import METHODS
from netsim import InputError
from netsim.views.style import looks
from tests.support import ANN, DGD, NN, cycle, loop

pytestmark = pytest.mark.filterwarnings("ignore::netsim.Note")
SWEEP = {"problem.xi": [0, 1], "network.topology.nodes": [5, 8], "x0": [0, 1]}


def legend(figure):
    (box,) = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    return [text.get_text() for text in box.get_texts()]


def curves(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def pixels(figure):
    figure.savefig(raw := io.BytesIO(), format="rgba", dpi=100)
    return np.frombuffer(raw.getvalue(), np.uint8).reshape(-1, 4)[:, :3].astype(int)


def count(figure, colour):
    wanted = 255 * np.array(matplotlib.colors.to_rgb(colour))
    return (np.abs(pixels(figure) - wanted).max(axis=1) < 30).sum()


def test_each_problem_and_network_gets_a_panel(study):
    results = study(methods=[DGD, NN], sweep=SWEEP, engine="array")
    figure = results.plot()
    assert [ax.get_title() for ax in figure.axes] == [f"xi={xi}, nodes={n}" for xi in (0, 1) for n in (5, 8)]
    assert legend(figure) == ["DGD, x0=0", "NN-1, x0=0", "DGD, x0=1", "NN-1, x0=1"]
    drawn = [line.get_ydata().tolist() for ax in figure.axes for line in curves(ax).values()]
    assert drawn == [run.trace["error"].to_pylist() for run in results.runs]


def test_a_swept_section_is_named_by_what_differs(study):
    sweep = {"network.topology": [cycle(6), cycle(6, 4), {"type": "complete", "nodes": 6}]}
    titles = [ax.get_title() for ax in study(sweep=sweep).plot(width=9).axes]
    assert titles == ["regular_cycle, degree=2", "regular_cycle, degree=4", "complete"]


def test_legends_keep_the_digits_that_tell_curves_apart(study):
    methods = [
        DGD | {"alpha": [0.00681292, 0.0146780]},
        NN | {"alpha": [0.01231, 0.01239], "label": "a=1.2345"},
    ]
    results = study(methods=methods)
    assert legend(results.plot()) == [
        "DGD (alpha=0.0068)",
        "DGD (alpha=0.015)",
        "a=1.2345 (alpha=0.0123)",
        "a=1.2345 (alpha=0.0124)",
    ]
    assert results.runs[0].label == "DGD (alpha=0.00681292)"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["curves", "histogram", "tuning", "flags", "sequence", "network"])
def test_at_column_width_all_text_is_legible_and_inside(study, kind):
    methods = [ANN | {"label": "A method with a name that is long"}, DGD | {"alpha": [0.02, 0.05, 0.1]}]
    results = study(methods=methods, stop={"error": 0.01, "iterations": 150}, sweep={"problem.xi": [0, 1]})
    for bare in (True, False):
        figure = results.plot(kind=kind, width="3.5in", bare=bare)
        figure.draw_without_rendering()
        texts = [text for text in figure.findobj(Text) if text.get_text() and text.get_visible()]
        assert figure.get_figwidth() == 3.5 and min(text.get_fontsize() for text in texts) >= 8
        whole = figure.get_tightbbox()
        assert whole.x0 > -0.01 and whole.y0 > -0.01 and (whole.p1 < figure.get_size_inches() + 0.01).all()
        for box, ax in itertools.product(figure.legends, figure.axes):
            assert not box.get_window_extent().overlaps(ax.get_tightbbox())
        titled = figure.get_suptitle() or figure.axes[0].get_title("left")
        assert bool(titled) != bare and not (bare and figure.get_supxlabel())


def test_a_pdf_has_the_width_and_truetype_fonts(study, cli):
    results = study(trials=2)
    with matplotlib.rc_context({"savefig.bbox": "tight"}):
        _, _, err = cli("plot", results.path, "--width", "8.89cm", "--bare", "--out", "cli.pdf")
    results.plot(width=3.5).savefig("python.pdf")
    assert "for the caption: Lines are medians" in err
    for name in ("cli.pdf", "python.pdf"):
        data = Path(name).read_bytes()
        for packed in re.findall(rb"/ObjStm.*?stream\n(.*?)\nendstream", data, re.DOTALL):
            data += zlib.decompress(packed)
        assert b"/FontFile2" in data and b"/Type3" not in data
        assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", data)[1]) == pytest.approx(252)


@pytest.mark.parametrize(
    ("width", "words"), [("3.5 feet", "unknown unit"), ("252", "2 to 40 inches"), ("", "a number")]
)
def test_a_wrong_width_is_refused(cli, width, words):
    assert words in cli("plot", "--width", width).err


def test_the_users_style_is_honoured_and_left_alone(study):
    results, before = study(methods=[DGD, NN]), dict(matplotlib.rcParams)
    own = {"font.size": 13, "font.family": "serif", "lines.linewidth": 3}
    with matplotlib.style.context(["ggplot", own]):
        figure = results.plot()
    ax = figure.axes[0]
    assert [line.get_color().upper() for line in ax.lines] == ["#E24A33", "#348ABD"]
    assert ax.lines[1].get_linewidth() == 3 and ax.get_legend().get_texts()[0].get_fontsize() == 13
    assert ax.xaxis.label.get_fontfamily() == ["serif"] and dict(matplotlib.rcParams) == before


def test_it_draws_into_the_users_axes(study):
    results = study(methods=[DGD | {"label": "costs $5$"}, NN], sweep={"problem.xi": [0, 1]})
    figure = Figure()
    axes = figure.subplots(1, 4)
    assert (
        results.plot(ax=axes[:2])
        is results.plot(ax=axes[2])
        is results.plot(kind="network", ax=axes[3])
        is figure
    )
    assert list(curves(axes[1])) == [r"costs \$5\$", "NN-1"] and len(curves(axes[2])) == 4
    assert not figure.get_suptitle() and not figure.legends and figure.get_figheight() == 4.8
    with pytest.raises(InputError, match="2 panels"):
        results.plot(ax=axes[:3])


@pytest.mark.parametrize(
    "families", [["DGD"] * 32, [f"m{k}" for k in range(32)], ["NN-1", "ANN-1", "EXTRA", "Mine"] * 8]
)
def test_no_two_curves_look_alike_even_in_grey(families):
    found = looks(families)
    assert len({look[1:] for look in found}) == len({look[:2] for look in found}) == 32


def test_curves_that_coincide_all_show(study):
    results = study(methods=[DGD | {"label": name} for name in "abcdef"], iterations=100)
    figure = results.plot(bare=True)
    figure.axes[0].get_legend().remove()
    assert all(count(figure, line.get_color()) > 40 for line in figure.axes[0].lines)


def test_too_many_settings_leave_the_names_to_the_best(study):
    figure = study(methods=[DGD | {"alpha": {"logspace": [1e-3, 0.1, 33]}}, NN], engine="array").plot()
    assert legend(figure) == ["DGD (alpha=0.1)", "NN-1"] and len(figure.axes[0].lines) == 34


def test_a_run_that_reaches_zero_or_sends_nothing_has_a_curve(study):
    problem = {"type": "quadratic", "A": [[1.0, 1]] * 6, "b": [[-1.0, -1]] * 6}
    for trials in (1, 2):
        results = study(methods=[DGD, loop("yield node.report(0 * x + 1)")], problem=problem, trials=trials)
        assert results.runs[1].summary["error"] == results.runs[1].summary["exchanges"] == 0
        for x in ("exchanges", "iterations"):
            (ax,) = (figure := results.plot(x)).axes
            ax.get_legend().remove()
            assert ax.get_yscale() == "log" and count(figure, curves(ax)["Mine"].get_color()) > 200
            assert "stands for 0" in figure.get_supxlabel()


def test_a_lone_node_is_drawn_against_iterations(study):
    results = study(topology={"type": "complete", "nodes": 1})
    assert {results.plot(x).axes[0].get_xlabel() for x in (None, "exchanges", "bytes")} == {"iterations"}


@pytest.mark.slow
def test_a_notebook_shows_a_picture_and_a_table_with_no_pyplot(study):
    path = study(method=DGD | {"label": "<b>$x$"}).path
    code = "import sys; import netsim; r = netsim.load(sys.argv[1]); "
    code += "print(r.plot()._repr_png_()[:4], 'matplotlib.pyplot' in sys.modules, r._repr_html_())"
    out = subprocess.check_output([sys.executable, "-c", code, path], text=True)
    assert (
        out.startswith(r"b'\x89PNG' False <table>") and "&lt;b&gt;<span>$</span>x" in out and "2,880" in out
    )


def test_every_built_in_method_keeps_a_look_of_its_own():
    names = [(vars(cls).get("title") or cls.__name__).format(K=1) for cls in METHODS.values()]
    names = [name for name in names if name not in ("ANN-1", "Adaptive DGD")]
    assert [looks([name])[0] for name in names] == looks(names) and len(set(looks(names))) == len(names)
    assert looks(["LEAD with 2 bits"]) == looks(["LEAD"])


def test_a_jump_far_past_the_target_ends_at_the_bottom_and_a_median_ends_with_most_trials(study):
    results = study(methods=[DGD, {"type": "tree_newton"}], trials=5, stop={"error": 0.5, "iterations": 200})
    (ax,) = results.plot("iterations").axes
    ends = sorted(run.summary["iterations"] for run in results.runs[::2])
    assert curves(ax)["Tree Newton"].get_xydata()[-1].tolist() == [1, 0.5 / 1e3]
    assert 1e-6 < ax.get_ylim()[0] < 1e-3 and curves(ax)["DGD"].get_xdata()[-1] == ends[2] < ends[4]


@pytest.mark.parametrize("trials", [1, 3])
def test_a_log_x_axis_shows_every_row_that_has_spent_something(study, trials):
    results = study(methods=[DGD, NN], trials=trials, stop={"iterations": 200})
    (linear,), (log,) = results.plot("bytes").axes, results.plot("bytes", log_x=True).axes
    assert (linear.get_xscale(), log.get_xscale()) == ("linear", "log")
    for name, line in curves(log).items():
        x = line.get_xdata()
        assert line.get_xydata().tolist() == curves(linear)[name].get_xydata()[1:].tolist()
        assert 0 < log.get_xlim()[0] < x[0] and x[-1] < log.get_xlim()[1]
        assert x[line.get_markevery()[0]] < 4 * x[0] and x[line.get_markevery()[-1]] > x[-1] / 4
    with pytest.raises(InputError, match="'histogram' takes no 'log_x'"):
        results.plot(kind="histogram", log_x=True)


def test_a_short_log_x_axis_labels_whole_decades_only(study):
    figure = study(stop={"iterations": 8}).plot("iterations", log_x=True, width=3.5)
    figure.draw_without_rendering()
    assert {label.get_text() for label in figure.axes[0].get_xticklabels(minor=True)} == {""}


def test_a_target_of_the_plots_own_keeps_one_exact_step_from_flattening_the_others(study):
    results = study(
        methods=[{"type": "tree_newton"}, {"type": "extra", "alpha": 0.1}], stop={"iterations": 9}
    )
    assert results.plot().axes[0].get_ylim()[0] < 1e-20
    assert results.plot(target=1e-6).axes[0].get_ylim()[0] == pytest.approx(1e-9 / 2)
