"""Tables for papers, and for narrow terminals."""

import csv
import io
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import DGD, NN, logistic

pytestmark = pytest.mark.filterwarnings("ignore::netsim.Note")
EXTRA, ADMM = {"type": "extra", "alpha": 0.05}, {"type": "admm", "c": 0.5}
STOP = {"error": 1e-6, "iterations": 300}
SCATTERED = {
    "type": "least_squares",
    "regularization": 1,
    "data": {"type": "gaussian", "dimension": 4, "samples_per_node": 4, "mean": 1},
}


def test_booktabs_marks_the_best_of_each_sweep_point_and_dashes_a_miss(study, cli):
    results = study(methods=[DGD, EXTRA, ADMM], stop=STOP, sweep={"problem.xi": [0, 1]}, engine="array")
    out = cli("table", results.path, "--format", "booktabs", "--columns", "method,alpha,bytes").out
    expected = [r"\begin{tabular}{lrr}", r"\toprule", r"method & \ensuremath{\alpha} & bytes \\"]
    for xi, runs in enumerate((results.runs[1:3], results.runs[4:])):
        paid = [run.summary["bytes"] for run in runs]
        extra, admm = (rf"\textbf{{{each:,}}}" if each == min(paid) else f"{each:,}" for each in paid)
        expected += [r"\midrule", rf"\multicolumn{{3}}{{l}}{{\emph{{xi={xi}}}}} \\", r"DGD & 0.05 & -- \\"]
        expected += [rf"EXTRA & 0.05 & {extra} \\", rf"ADMM &  & {admm} \\"]
    assert out.splitlines() == [*expected, r"\bottomrule", r"\end{tabular}"]
    rows = list(
        csv.reader(io.StringIO(cli("table", results.path, "--format", "csv", "--columns", "xi,time").out))
    )
    assert rows[:3] == [["problem.xi", "time (s)"], ["0", ""], ["0", str(results.runs[1].summary["time"])]]
    assert "did you mean 'bytes'" in cli("table", results.path, "--columns", "method,byte").err


def test_with_no_target_the_best_measure_is_marked(study, cli):
    problem = logistic()[0]
    problem["data"]["test"] = 0.3
    results = study(methods=[DGD | {"alpha": 1e-4}, ADMM], problem=problem)
    rows = cli(
        "table", results.path, "--format", "markdown", "--columns", "method,error,bytes"
    ).out.splitlines()
    assert [row.count("**") for row in rows[2:]] == [
        0,
        2,
    ] and f"**{results.runs[1].summary['error']:.4g}**" in rows[3]


def test_a_setting_that_arrives_in_more_trials_is_better(study, cli):
    steps = [0.01, 0.02, 0.03, 0.035, 0.04, 0.05, 0.07]
    given = {"problem": SCATTERED, "stop": {"error": 1e-4, "iterations": 1000}, "engine": "array"}
    path = study(method=EXTRA | {"alpha": steps}, trials=5, **given).path
    assert "EXTRA (alpha=0.03) " in cli("table", path, "--best").out
    out = cli("table", path, "--format", "booktabs", "--columns", "method,exchanges").out
    assert (
        re.findall(r"(?m)^(.*) & \\textbf", out) == [r"EXTRA (\ensuremath{\alpha}=0.03)"]
        and "=0.035) (4 of 5)" in out
    )


@pytest.mark.parametrize(
    "command", [["table"], ["table", "--best"], ["plot", "--best"], ["plot", "--kind", "histogram"]]
)
def test_a_target_below_the_runs_own_is_refused(study, cli, command):
    path = study(method=EXTRA | {"alpha": [0.01, 0.03]}, stop={"error": 0.01}, engine="array").path
    status, _, err = cli(*command, path, "--target", 1e-4)
    assert status == 2 and "stopped at its own target, 0.01, and so before 0.0001" in err


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_latex_takes_the_table(study, cli):
    methods = [DGD | {"label": "α & 5% of $x_1$ \\ [1]"}, ADMM, DGD | {"alpha": 9}]
    path = study(methods=methods, iterations=300, sweep={"problem.xi": [0, 1]}).path
    table = cli("table", path, "--format", "booktabs", "--columns", "method,error,cost,bytes").out
    Path("t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}\end{{document}}"
    )
    assert r"\boldmath" in table
    subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], check=True, capture_output=True, stdin=subprocess.DEVNULL
    )


@pytest.mark.slow
def test_a_narrow_terminal_breaks_no_number_and_a_pipe_gets_whole_rows(saved, cli, monkeypatch):
    methods = [NN, DGD | {"label": "A method with a name that goes on " * 3, "alpha": [0.0123456, 9]}]
    file = saved(
        methods=methods,
        links={"loss": 0.1},
        log={"payloads": True},
        sweep={"network.links.jitter": [0, 1e-4]},
    )
    commands = [
        ["run", file, "--out", "o", "--resume"],
        ["table", "o"],
        ["links", "o"],
        ["theory", "o"],
        ["list"],
    ]
    commands += [["log", "o", "--iterations", 1], ["check", file]]
    piped = [cli(*command) for command in commands]
    assert len(piped[1].out.splitlines()) == 2 + 6
    monkeypatch.setenv("COLUMNS", "80")
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    monkeypatch.setattr("netsim.cli.progress.Progress", lambda *_, **__: None)
    for command, whole in zip(commands, piped, strict=True):
        _, out, err = cli(*command)
        assert max(map(len, (out + err).splitlines())) <= 80, command
        assert {word for word in whole.out.split() if re.search(r"\d", word)} <= set(out.split()), command


def test_only_rivals_for_one_target_are_compared_and_each_row_says_what_it_is(study, cli):
    easy = {"type": "nids", "alpha": 0.05, "label": "Easy", "with": {"stop.error": 0.5}}
    sweep = {"stop.error": [1e-2, 1e-5], "methods.0.c": [0.5, 2]}
    results = study(methods=[ADMM, easy], stop=STOP, sweep=sweep, engine="array")
    out = cli("table", results.path, "--format", "markdown", "--columns", "method,exchanges").out
    rows = [line.strip("| ").split(" | ") for line in out.splitlines()[2:]]
    assert [row[0] for row in rows[:2]] == ["ADMM (c=0.5, to 0.01)", "Easy (c=0.5, to 0.5)"]
    assert [row[2] for row in rows] == ["target=0.01"] * 4 + ["target=1e-05"] * 4
    assert ["**" in row[1] for row in rows[::2]] == [True, False] * 2


def test_a_note_says_when_settings_were_tuned_for_something_else(study, cli):
    path = study(method=ADMM | {"c": "tune"}, stop=STOP, engine="array").path
    assert "the best for exchanges to 1e-06" in cli("table", path, "--target", 0.1).err
    assert not cli("table", path).err
