import csv
import io
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim.views.style import looks, save
from tests.support import ANN, DGD, NN, cycle, log

AWKWARD = [
    "$a^$ costs $5",
    "_hidden",
    "[bold]x[/bold]",
    "../../up",
    "<b>&amp;</b>",
    "=1+1",
    "'=q",
    "a\x1b[2Jb",
]


def texts(figure):
    return [text.get_text() for ax in figure.axes if ax.get_legend() for text in ax.get_legend().get_texts()]


def test_users_text_stays_text(study, cli, tmp_path):
    results = study(
        name="../$x_$", topology=nx.cycle_graph(AWKWARD), methods=[DGD | {"label": t} for t in AWKWARD]
    )
    shown = [*AWKWARD[:-1], r"a\x1b[2Jb"]
    assert [run.label for run in results.runs] == results.runs[0].nodes["name"].to_pylist() == AWKWARD
    assert all(re.fullmatch(r"[\w-]+", run.id) for run in results.runs) and list(tmp_path.iterdir()) == [
        results.path
    ]
    for output in (cli("table", results.path).out, cli("links", results.path, "--run", "0").out):
        assert all(text in output for text in shown) and "\x1b" not in output
    sheets = [path.read_text() for path in results.path.rglob("*.csv")] + [
        cli("table", results.path, "--format", "csv").out
    ]
    assert not [
        cell
        for sheet in sheets
        for row in csv.reader(io.StringIO(sheet))
        for cell in row
        if cell.startswith("=")
    ]
    assert texts(results.plot()) == shown
    for kind in ("curves", "network", "sequence", "histogram"):
        save(
            results.plot(kind=kind, run="0", target=0.9 if kind == "histogram" else None), tmp_path / "a.svg"
        )
        assert "<!-- $a^$ costs $5" in (tmp_path / "a.svg").read_text()  # as mathtext it would not even parse
    assert (
        r"\$a\textasciicircum{}\$ costs \$5 & completed"
        in cli("table", results.path, "--format", "latex").out
    )
    assert r"| \<b\>\&amp;\</b\> | completed |" in cli("table", results.path, "--format", "markdown").out


def test_trials_show_the_median_and_a_band(study):
    results = study(trials=5, engine="array")
    errors = np.array([run.trace["error"] for run in results.runs])
    ax = results.plot().axes[0]
    np.testing.assert_allclose(ax.get_lines()[0].get_ydata(), np.median(errors, axis=0))
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == np.quantile(errors, 0.25, axis=0).min()


def test_a_long_trace_is_drawn_from_a_sample_that_keeps_both_ends(study):
    results = study(iterations=30_000, engine="array")
    x, y = results.plot(x="iterations").axes[0].get_lines()[0].get_data()
    assert (x[0], x[-1]) == (0, 30_000) and 5000 < len(x) < 20_000
    np.testing.assert_array_equal(y, results.runs[0].trace["error"].to_numpy()[x.astype(int)])


def test_a_histogram_counts_the_runs_that_never_arrived(study):
    given = {"topology": cycle(6, {"choice": [2, 4]}), "stop": {"error": 0.1, "iterations": 60}}
    results = study(trials=12, engine="array", **given)
    arrived = results.summary.to_pandas().query("status == 'converged'")
    ax = results.plot(kind="histogram").axes[0]
    assert 0 < sum(bar.get_height() for bar in ax.patches) == len(arrived) < 12
    assert f"{12 - len(arrived)} of 12 never reached it" in ax.texts[0].get_text()
    rings = results.summary.to_pandas().query("`network.topology.degree` == 2")
    assert (
        f"by degree – 2: {(rings.status != 'converged').sum()} of {len(rings)};" in ax.figure.get_supxlabel()
    )
    assert f"{arrived.exchanges.mean():.4g}" in ax.texts[0].get_text()


def test_best_keeps_each_methods_fastest_setting_and_warns_at_an_edge(study, cli):
    methods = [{"type": "extra", "alpha": [0.003, 0.03, 3]}, {"type": "nids", "alpha": [0.003, 0.01]}]
    results = study(methods=methods, stop={"error": 1e-6, "iterations": 3000}, engine="array")
    _, out, err = cli("table", results.path, "--best", "--format", "csv", "--target", "1e-3")
    rows = list(csv.DictReader(io.StringIO(out)))
    assert [row["method"] for row in rows] == ["EXTRA (alpha=0.03)", "NIDS (alpha=0.01)"]
    assert int(rows[0]["iterations"]) == np.argmax(results.runs[1].trace["error"].to_numpy() < 1e-3)
    assert "for NIDS, 0.01, lies at the edge" in err and "EXTRA" not in err


def test_a_diverged_run_stays_in_the_plot_without_flattening_it(study):
    figure = study(methods=[DGD | {"alpha": 9}, NN], iterations=50).plot()
    assert texts(figure) == ["DGD (diverged)", "NN-1"] and figure.axes[0].get_ylim()[1] < 100


def test_a_method_keeps_its_look_and_no_two_curves_share_one():
    assert looks(["NN-1"])[0] == looks(["Mine", "DGD", "ANN-1"])[2]
    assert len(set(looks(["DGD"] * 4 + ["NN-0", "NN-7", "Mine", "EXTRA"]))) == 8
    assert len(set(looks(["DGD"] * 15))) == 15


def test_folders_overlay(study, cli):
    first, second = study(name="ring"), study(name="dense", topology=cycle(6, 4))
    assert cli("plot", first.path, second.path, "--out", "both.svg").status == 0
    assert all(f"DGD, {name}" in Path("both.svg").read_text() for name in ("ring", "dense"))


def test_stages_and_flags_are_drawn_from_the_events(study):
    results = study(method=ANN, iterations=999)
    events = results.runs[0].events.to_pandas()
    marks = results.plot(x="iterations").axes[0].get_lines()[1].get_xdata()
    assert (
        list(marks + 1) == events.query("event == 'stage_started'").groupby("stage").iteration.min().tolist()
    )
    for points, name in zip(
        results.plot(kind="flags").axes[0].collections, ["flag_raised", "stage_started"], strict=True
    ):
        np.testing.assert_array_equal(points.get_offsets(), events[events.event == name][["time", "node"]])


def test_sequence_and_network_are_drawn_from_the_traffic(study):
    results = study(links={"loss": 0.3}, topology={"type": "grid", "rows": 2, "columns": 2})
    messages = log(results.runs[0])
    chosen = messages[(messages.src + messages.dst == 1) & messages.iteration.between(2, 6)]
    figure = results.plot(kind="sequence", nodes=[0, 1], iterations="2:6")
    assert sorted(arrow.xyann[0] for arrow in figure.axes[0].texts) == sorted(chosen.sent)
    assert len(figure.axes[0].get_lines()[0].get_xdata()) == chosen.arrived.isna().sum()
    assert texts(figure) == ["x", "ack", "repeat", "lost"]
    edges = results.plot(kind="network", y="loss").axes[0].collections[0]
    shares = (
        messages.arrived.isna()
        .groupby([np.minimum(messages.src, messages.dst), np.maximum(messages.src, messages.dst)])
        .mean()
    )
    assert list(edges.get_array()) == pytest.approx(sorted(shares))


@pytest.mark.parametrize(
    ("sections", "drawn"),
    [
        ({"links": {"bandwidth": "1 Mbit/s"}, "compute": {"gradient": "1 ms"}}, False),
        ({"links": {"overrides": [{"link": [0, 1], "latency": "2 ms"}]}}, True),
        ({"links": {"loss": 0.1}}, True),
        ({"compute": {"overrides": [{"node": 0, "gradient": "1 ms"}]}}, True),
        ({"method": {"type": "gossip", "period": "1 s"}}, True),
    ],
)
def test_run_draws_error_against_time_when_links_or_nodes_differ(cli, saved, sections, drawn):
    assert cli("run", saved(**sections), "--out", "o").status == 0
    assert Path("o/plots/error-time.png").exists() == drawn


@pytest.mark.slow
def test_not_waiting_for_stragglers_saves_seconds_and_costs_messages(cli):
    assert "stale" in cli("run", "asynchronous", "--out", "o", "--set", "stop.error=0.2").out
    rows = netsim.load("o").summary.to_pandas().set_index(["network.asynchronous", "method"])
    assert (rows.loc[True].time < rows.loc[False].time / 2).all()
    assert (rows.loc[True].messages > rows.loc[False].messages).all()
    waiting, unwaiting = (cli("links", "o", "--run", number).out for number in "02")
    assert "(K+1)|N_i|" in waiting and "(K+1)|N_i|" not in unwaiting


def test_on_snapshots_a_stage_is_marked_at_its_time(study):
    compute = {"gradient": "1 ms", "overrides": [{"node": 0, "gradient": "30 ms"}]}
    results = study(method=ANN, asynchronous=True, compute=compute, iterations=5000)
    _, dots = results.plot(x="time").axes[0].lines
    starts = results.runs[0].events.to_pandas().query("event == 'stage_started'").groupby("stage").time.min()
    np.testing.assert_allclose(dots.get_xdata(), starts, atol=2.1e-3)
