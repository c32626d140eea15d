"""Scaling plots, bands, the size of text, and tables that fit a page."""

import re
import shutil
import subprocess
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from scipy import stats

import netsim
from tests.support import ANN, DGD, NN, build, cycle

EXTRA = {"type": "extra", "alpha": 0.1}
SIZES = [6, 12, 96]
GROWING = {
    "engine": "array",
    "problem": {"type": "quadratic", "dimension": 2, "xi": 0.5},
    "stop": {"error": 1e-3, "exchanges": 100},
    "sweep": {"network.topology.nodes": SIZES},
}


def lines(figure, panel=0):
    named = (line for line in figure.axes[panel].lines if not line.get_label().startswith("_"))
    return {line.get_label(): np.array(line.get_data(), float) for line in named}


def words(figure):
    return " ".join(text.get_text().replace("\n", " ") for text in figure.findobj(matplotlib.text.Text))


def test_scaling_draws_the_summarys_costs_and_shows_misses(study):
    results = study(methods=[EXTRA, DGD | {"alpha": 0.5}], **GROWING)
    summary = results.summary.to_pandas().query("method == 'EXTRA'")
    paid = summary.exchanges.where(summary.status == "converged").tolist()
    assert np.isnan(paid).tolist() == [False, False, True]
    figure = results.plot(kind="scaling", over="nodes")
    np.testing.assert_array_equal(lines(figure)["EXTRA"], [SIZES, paid])
    assert np.isnan(lines(figure)["DGD"][1]).all() and "missed" in words(figure)
    assert sum(len(line.get_xdata()) == 1 for line in figure.axes[0].lines) == 4
    gaps = [(1 - np.cos(2 * np.pi / n)) / 3 for n in SIZES]  # of a cycle with lazy Metropolis weights
    drawn = lines(results.plot(kind="scaling", over="spectral_gap", x="bytes"))["EXTRA"]
    np.testing.assert_allclose(drawn[:, ::-1], [gaps, summary.bytes.where(summary.status == "converged")])


def test_scaling_keeps_other_sweeps_apart_and_follows_the_best_setting(study):
    sweep = {"problem.xi": [0, 0.3], "network.links.loss": ["0%", "20%"]}
    results = study(methods=[EXTRA | {"alpha": [0.05, 0.3]}], stop={"error": 1e-2}, sweep=sweep)
    figure = results.plot(kind="scaling", over="loss", x="messages")
    assert [ax.get_title() for ax in figure.axes] == ["xi=0", "xi=0.3"] and len(lines(figure)) == 2
    least = results.summary.to_pandas().groupby(list(sweep)).messages.min().to_numpy()
    with pytest.warns(netsim.Note):
        (drawn,) = lines(results.plot(kind="scaling", over="loss", x="messages", best=True), 1).values()
    np.testing.assert_array_equal(drawn, [[0, 0.2], least[2:]])
    assert [ax.get_title() for ax in results.plot(kind="scaling", over="condition").axes] == [
        "loss=0%",
        "loss=20%",
    ]
    assert lines(results.plot(kind="scaling", over="alpha"))["EXTRA"][0].tolist() == [0.05, 0.3]
    for over, cause in [("spectral_gap", "same spectral_gap"), ("los", "unknown"), (None, "needs --over")]:
        with pytest.raises(netsim.InputError, match=cause):
            results.plot(kind="scaling", over=over)


def test_the_condition_is_that_of_the_total_cost(one):
    A = np.array([[1.0, 2, 3], [1, 9, 4]])
    run = one(topology={"type": "complete", "nodes": 2}, problem={"type": "quadratic", "A": A, "b": A})
    assert run.summary["condition"] == 11 / 2


@pytest.mark.parametrize(("xi", "exponents"), [(0.5, [0, 0.5]), (1.5, [0, 0.75, 1.5]), (2.0, [0, 1, 2])])
def test_xi_is_any_number(xi, exponents):
    A = (
        build(topology=cycle(60), problem={"type": "quadratic", "dimension": 2, "xi": xi})
        .objective.stacked()
        .A
    )
    np.testing.assert_allclose([np.unique(-np.log10(A[:, 0])), np.unique(np.log10(A[:, 1]))], [exponents] * 2)


@pytest.mark.parametrize(
    ("band", "y", "said"),
    [
        ("quartiles", "error", "medians over trials, bands the quartiles"),
        ("range", "error", "medians over trials, bands the range"),
        ("ci", "error", "geometric means over trials, bands their 95% intervals"),
        ("ci", "cost", "are means over trials, bands their 95% intervals"),
    ],
)
def test_bands(study, band, y, said):
    results = study(trials=5)
    last = np.array([run.trace[y][-1].as_py() for run in results.runs])
    if band == "ci":
        values = np.log(last) if y == "error" else last
        low, high = stats.ttest_1samp(values, 0).confidence_interval()
        wanted = (np.exp if y == "error" else np.array)([low, values.mean(), high])
    else:
        wanted = np.sort(last)[[1, 2, 3] if band == "quartiles" else [0, 2, 4]]
    figure = results.plot(y=y, band=band)
    edge = figure.axes[0].collections[0].get_paths()[0].vertices
    low, high = np.unique(edge[edge[:, 0] == 10, 1])
    np.testing.assert_allclose([low, lines(figure)["DGD"][1, -1], high], wanted)
    assert said in words(figure)


@pytest.mark.slow
def test_no_text_in_a_column_is_under_7_pt(study, cli):
    results = study(methods=[NN, ANN], iterations=60, log={"iterates": True}, sweep={"problem.xi": [0, 1]})
    requests = [["plot", "--y", y] for y in ("error", "penalized", "gap")] + [
        ["plot", "--log-x"],
        ["theory", "--run", "0"],
    ]
    requests += [["plot", "--kind", kind] for kind in ("flags", "sequence", "network", "nodes", "working")]
    requests += [
        ["plot", "--target", "0.9", "--kind", *kind] for kind in (["histogram"], ["scaling", "--over", "xi"])
    ]
    for command, *options in requests:
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            assert cli(command, results.path, *options, "--width", "3.5in", "--out", "a.svg").status == 0
        svg = Path("a.svg").read_text(encoding="utf-8")
        assert min(map(float, re.findall(r"font(?:-size)?:[^;\"]*?([\d.]+)px", svg))) >= 6.999, options
        assert 'width="252pt"' in svg


def test_an_option_that_sets_a_method_apart_is_in_its_name(study, cli):
    methods = [NN | {"momentum": 0.5}, DGD | {"decay": 0.5, "label": "Mine"}, ANN | {"signal": "tree"}]
    results = study(methods=methods)
    names = ["NN-1 (momentum=0.5)", "Mine", "ANN-1 (signal=tree)"]
    assert list(lines(results.plot())) == names and all(
        name in cli("table", results.path).out for name in names
    )
    assert results["NN-1"] is results[names[0]]
    results = study(
        methods=[NN | {"momentum": [0.3, 0.5], "alpha": [0.01, 0.05]}], sweep={"problem.xi": [0, 2]}
    )
    with pytest.warns(netsim.Note):
        assert all("momentum" in name for name in lines(results.plot(best=True)))


@pytest.mark.parametrize("trials", [1, 2])
def test_a_long_run_starts_at_its_first_row_on_a_log_axis(study, monkeypatch, trials):
    monkeypatch.setattr("netsim.views.groups._DRAWN_ROWS", 100)
    x = lines(study(engine="array", iterations=8000, trials=trials).plot(log_x=True))["DGD"][0]
    assert x[:4].tolist() == [1, 2, 3, 4] and x[-1] == 8000 and len(x) < 1500


def test_a_table_for_a_paper_fits_the_page_and_has_symbols_and_values(study, cli):
    methods = [{"type": "newton_admm", "c": c} for c in ("tune", 2)] + [
        {"type": "fedavg", "alpha": 0.05, "mu": 0.25}
    ]
    methods += [
        EXTRA | {"label": "EXTRA, under a name that goes on for much longer than a line of any page could"}
    ]
    results = study(
        methods=methods, links={"loss": 0.1}, stop={"error": 1e-2, "iterations": 40, "hold": False}
    )
    _, table, err = cli("table", results.path, "--format", "booktabs")
    assert f"(c={results.runs[0].parameters['c']:g})" in table and "=tune" not in table
    assert r"(\ensuremath{\mu}=0.25)" in table and "acks" in err
    chosen = cli("table", results.path, "--format", "booktabs", "--columns", "method,alpha,mu").out
    assert r"method & \ensuremath{\alpha} & \ensuremath{\mu}" in chosen
    if not shutil.which("pdflatex"):
        pytest.skip("no pdflatex, so the table's width is not measured")
    Path("t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}\noindent{table}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "t"], capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0 and b"Overfull" not in done.stdout


def test_scaling_shows_where_misses_cut_a_band_or_leave_no_line(study):
    sections = {"methods": [EXTRA], "trials": 5, "sweep": {"problem.xi": [0.5, 1]}}
    paid = (
        study(stop={"error": 1e-4, "iterations": 900}, **sections)
        .summary.to_pandas()
        .query("`problem.xi` == 1")
        .iterations
    )
    results = study(stop={"error": 1e-4, "iterations": int(paid.max()) - 1}, **sections)
    assert "no upper end" in words(results.plot(kind="scaling", over="xi", band="range"))
    sections["sweep"] = {"network.links.latency": [1, 2]}
    results = study(stop={"error": 1e-4, "iterations": int(paid.max()) - 1}, **sections)
    figure = results.plot(kind="scaling", over="latency", band="ci")
    assert np.isnan(lines(figure)["EXTRA"][1]).all() and "missed targets" in words(figure)
