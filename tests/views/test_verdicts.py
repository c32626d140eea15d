"""Paired verdicts, against SciPy's own tests and against ratios that are known."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import netsim
from agents.methods import METHODS
from netsim.runs.all_methods import with_all_methods
from netsim.scenario.plan import open_plan
from netsim.views.tradeoff import unbeaten
from netsim.views.verdicts import leaders, leads_clearly, paired, verdict
from tests.support import cycle

MISS = math.inf
RIVALS = [{"type": "extra", "alpha": 0.1}, {"type": "gradient_tracking", "alpha": 0.03}]
STOP = {"error": 1e-3, "iterations": 2000}


def by_trial(*costs):
    return dict(enumerate(costs))


def rows(cli, results, *options):
    return list(csv.DictReader(cli("table", results.path, "--format", "csv", *options).out.splitlines()))


@pytest.mark.parametrize("trials", [3, 20])
def test_the_interval_covers_a_known_ratio_95_times_in_100(trials):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        hardness = rng.lognormal(0, 3, trials)  # which pairing must cancel
        ours, theirs = hardness * [[1.5], [1]] * rng.lognormal(0, 0.3, (2, trials))
        found = paired(by_trial(*ours), by_trial(*theirs))
        covered += found.low < 1.5 < found.high
    assert 930 <= covered <= 970


def test_misses_ties_and_costs_of_0():
    assert paired(by_trial(2, 5, MISS, MISS), by_trial(4, MISS, 1, MISS)) == (0.5, None, None, 1, 2, 4)
    assert paired(by_trial(MISS), by_trial(1)) == (None, None, None, 0, 0, 1)
    assert paired(by_trial(0, 3), by_trial(0, 3)) == (1, 1, 1, 2, 0, 2)
    assert paired({0: 1, 1: 2}, {1: 4, 2: 1}).trials == 1


@pytest.mark.parametrize(
    ("ours", "theirs", "is_clear"),
    [
        ([1] * 5, [2] * 5, True),
        ([1], [2], False),
        ([0.99] * 20, [1] * 20, False),
        ([0.97] * 20, [1] * 20, True),
        ([1, 1, 3], [2, 2, 2], False),
        ([9] * 5, [MISS] * 5, False),  # the sign test gives 1/16
        ([9] * 6, [MISS] * 6, True),
        ([1] * 20, [100] * 19 + [MISS], False),
        ([1] * 9 + [MISS], [MISS] + [2] * 9, True),
        ([0, 0], [1, 1], True),
    ],
)
def test_what_a_clear_lead_is(ours, theirs, is_clear):
    assert leads_clearly(by_trial(*ours), by_trial(*theirs)) == is_clear
    assert not leads_clearly(by_trial(*theirs), by_trial(*ours))


def test_reaching_the_target_comes_before_its_cost():
    costs = {
        "cheap": by_trial(*[1] * 14, *[MISS] * 6),
        "sure": by_trial(*[5] * 20),
        "twin": by_trial(*[5.01] * 20),
    }
    assert leaders(costs) == ["sure", "twin"] and not leaders({"none": by_trial(MISS)})


def test_a_lead_is_clear_only_if_it_is_so_over_every_method_that_arrives_as_often():
    steady, wild = by_trial(10, 10, 10, 10), by_trial(6, 13, 14, 40)
    costs = {"first": steady, "second": by_trial(12, 12, 12, 12), "wild": wild, "lost": by_trial(*[MISS] * 4)}
    assert leads_clearly(steady, costs["second"]) and verdict(wild, steady) == "too close to call"
    assert leaders(costs) == ["first", "wild"]
    assert verdict(costs["lost"], steady) == "too few trials to call"


def test_against_gives_scipys_interval_at_each_sweep_point(study, cli):
    results = study(methods=RIVALS, stop=STOP, trials=4, sweep={"problem.xi": [0.5, 1]}, engine="array")
    found, summary = rows(cli, results, "--against", "extra", "--x", "bytes"), results.summary.to_pandas()
    assert [row["method"] for row in found] == ["Gradient tracking"] * 2
    for row, (_, own) in zip(found, summary.groupby("problem.xi"), strict=True):
        costs = own.pivot(index="trial", columns="type", values="bytes")
        logs = np.log(costs.gradient_tracking / costs.extra)
        expected = np.exp([logs.mean(), *stats.ttest_1samp(logs, 0).confidence_interval()])
        assert [float(row[name]) for name in ("ratio", "low", "high")] == pytest.approx(expected)
        assert [row[name] for name in ("pairs", "wins", "trials", "verdict")] == ["4", "0", "4", "worse"]


def test_what_against_refuses(study, cli):
    results = study(methods=[RIVALS[0] | {"alpha": [0.1, 0.05]}, RIVALS[1]], stop=STOP, engine="array")
    assert "several settings" in cli("table", results.path, "--against", "EXTRA").err
    assert "did you mean" in cli("table", results.path, "--against", "gradient traking").err
    (row,) = rows(cli, results, "--against", "EXTRA", "--best")
    assert float(row["ratio"]) > 1 and (row["low"], row["verdict"]) == ("", "too close to call")
    assert "medians" not in cli("table", results.path, "--against", "EXTRA", "--best").err
    assert "add --target" in cli("table", study().path, "--against", "DGD").err


def test_a_pasted_table_names_its_rival_and_gives_no_cost_for_a_miss(study, cli):
    methods = [RIVALS[0] | {"alpha": [0.1, 30]}, RIVALS[1]]
    path = study(methods=methods, stop=STOP, trials=2, sweep={"problem.xi": [0.5, 1]}, engine="array").path
    assert "'EXTRA (alpha=0.1)', 'EXTRA (alpha=30)'" in cli("table", path, "--against", "extra").err
    assert "needs --against" in cli("table", path, "--columns", "method,ratio").err
    done = cli("table", path, "--against", "Gradient tracking", "--x", "time", "--format", "markdown")
    assert "mean of time over that of Gradient tracking" in done.out and "at least six trials" in done.err
    assert done.out.count("| – |") == done.out.count("too few trials to call") == 2
    assert "there is no" in cli("table", path, "--against", "Gradient tracking, xi=1").err


@pytest.mark.parametrize(
    ("other", "is_unlike"),
    [({"links": {"latency": "5 ms"}}, False), ({"seed": 7}, True), ({"topology": cycle(9)}, True)],
)
def test_a_table_says_when_its_folders_solved_different_problems(study, cli, other, is_unlike):
    a, b = (
        study(method=m, stop=STOP, engine="array", **more).path
        for m, more in zip(RIVALS, [{}, other], strict=True)
    )
    for options in (["--against", "EXTRA"], ["--columns", "method,bytes"]):
        done = cli("table", a, b, "--format", "markdown", *options)
        assert done.status == 0
        assert ("not solve the same problem" in done.out) == ("same problem" in done.err) == is_unlike


def test_a_target_may_be_a_percentage(study, cli):
    results = study(method=RIVALS[0], iterations=100, engine="array")
    assert rows(cli, results, "--target", "5%") == rows(cli, results, "--target", "0.05")
    assert cli("table", results.path, "--target", "much").status == 2


@pytest.mark.parametrize(("fraction", "has_note"), [(0.1, True), (1, False)])
def test_a_target_on_own_models_that_few_clients_had_a_part_in_gets_a_note(one, fraction, has_note):
    data = {"type": "sklearn", "name": "breast_cancer", "standardize": True, "test": 0.2}
    run = one(
        method={"type": "fedavg", "alpha": 0.01, "fraction": fraction},
        topology={"type": "isolated", "nodes": 10},
        problem={"type": "logistic", "regularization": 1, "data": data},
        stop={"above": {"own_accuracy": 0.7}},
    )
    assert run.summary["iterations"] == 1
    assert ("9 of 10 have not answered" in run.summary["note"]) == has_note


@pytest.mark.parametrize("format", ["markdown", "booktabs"])
def test_a_marked_entry_that_is_too_close_to_call_says_so(study, cli, format):
    twin = RIVALS[0] | {"alpha": 0.1001, "label": "Twin"}
    for methods, is_close in [([RIVALS[0], twin], True), (RIVALS, False)]:
        results = study(methods=methods, stop=STOP, trials=4, engine="array")
        done = cli("table", results.path, "--format", format, "--columns", "method,bytes")
        assert ("Too close to call in bytes" in done.out) == ("too close to call" in done.err) == is_close


def test_the_map_of_winners_and_the_tradeoff(study):
    """One method needs fewer rounds, and its twin with a codec sends less."""
    lean = RIVALS[0] | {"alpha": 0.07, "label": "Lean", "with": {"network.links.codec": "float32"}}
    sweep = {"network.links.latency": ["1 s", "1 us"], "network.links.bandwidth": ["1 kbit/s", "1 Gbit/s"]}
    results = study(methods=[RIVALS[0], lean], stop=STOP, trials=3, sweep=sweep)
    (ax,) = results.plot("time", kind="winners", over=["latency", "bandwidth"]).axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1 us", "1 s"]
    legend = ax.get_legend()
    names = {
        line.get_marker(): text.get_text()
        for line, text in zip(legend.get_lines(), legend.texts, strict=False)
    }
    drawn = {tuple(line.get_xydata()[0]): names[line.get_marker()] for line in ax.lines}
    medians = results.summary.to_pandas().groupby([*sweep, "method"]).time.median()
    for (x, y), name in drawn.items():
        assert name == medians[["1 us", "1 s"][int(x)], ["1 kbit/s", "1 Gbit/s"][int(y)]].idxmin()
    assert len(drawn) == 4 and set(drawn.values()) == {"EXTRA", "Lean"}
    with pytest.raises(netsim.InputError, match="two swept keys"):
        results.plot(kind="winners", over="latency")

    slow, _, narrow, _ = results.plot("bytes", "time", kind="tradeoff").axes
    assert [len(panel.lines[-1].get_xdata()) for panel in (slow, narrow)] == [2, 1]
    assert slow.lines[0].get_ydata()[0] == medians["1 s", "1 kbit/s", "EXTRA"]


def test_nothing_beats_the_front_on_both():
    places = list(map(tuple, np.random.default_rng(0).integers(0, 9, (40, 2)).tolist()))
    beaten = {a for a in places for b in places if a != b and b[0] <= a[0] and b[1] <= a[1]}
    assert unbeaten(places) == sorted(set(places) - beaten)


def suitable(saved, **scenario):
    plan = with_all_methods(open_plan(saved(**{"methods": "all", "stop": STOP} | scenario), []), "simpy")
    left_out = [note.facts for note in plan.document.notes if note.code == "methods_left_out"]
    reasons = {name: facts["why"] for facts in left_out for name in facts["methods"]}
    chosen = {run.method.type for run in plan.runs}
    assert chosen | reasons.keys() == METHODS.keys() and not chosen & reasons.keys()
    return chosen, reasons, plan


def test_all_goes_by_what_methods_declare(saved):
    chosen, reasons, plan = suitable(saved)
    assert {"dgd", "nids", "tree_newton"} <= chosen and plan.tune.margin == 0.2
    assert "server" in reasons["fedavg"] and "attackers" in reasons["robust_diffusion"]
    assert "personalize" in reasons["newton_sor"]
    assert {"fedavg", "nids"} <= suitable(saved, server={})[0]
    assert suitable(saved, topology={"type": "isolated", "nodes": 4})[0] >= {"fedavg", "giant"}
    chosen, reasons, _ = suitable(saved, links={"loss": 0.1, "recovery": "stale"})
    assert "relaxed_admm" in chosen and "stale" in reasons["nids"]
    quadratic = {"type": "quadratic", "dimension": 2, "xi": 1}
    assert suitable(saved, problem=quadratic | {"personalize": 1})[0] == {"dgd", "nn", "newton_sor"}
    chosen, reasons, _ = suitable(saved, problem=quadratic | {"l1": 0.1})
    assert "nids" in chosen and "non-smooth" in reasons["nn"]


def test_all_on_one_way_links_and_with_a_method_that_is_new(saved, monkeypatch):
    Path("e.txt").write_text("a b\nb c\nc a\na c\n")
    monkeypatch.setitem(METHODS, "copy", type("Copy", (METHODS["extra"],), {"assumes": ()}))
    monkeypatch.setattr("netsim.plugins.find_method", lambda name, inputs: METHODS[name])
    chosen, reasons, _ = suitable(saved, topology={"file": "e.txt", "format": "edges", "directed": True})
    assert {"push_pull", "copy"} <= chosen and "symmetric" in reasons["extra"]


def test_all_needs_a_target_and_keeps_a_given_margin_and_entry(saved, cli):
    assert "add one, such as stop.error" in cli("check", saved(methods="all")).err
    *_, plan = suitable(saved, methods=[RIVALS[0], "all"], tune={"margin": 0}, stop={"error": 0.1})
    assert [run.method.parameters for run in plan.runs if run.method.type == "extra"] == [{"alpha": 0.1}]
    assert plan.tune.margin == 0 and plan.variants[0].setting.stop.iterations == 2000


@pytest.mark.slow
def test_all_tunes_ranks_resumes_and_extends(saved, cli):
    file = saved(methods="all", topology=cycle(4), stop={"error": 1e-2, "iterations": 40})
    done = cli("run", file, "--out", "out", "--workers", "2")
    assert done.status == 0 and "left out fedavg" in done.err and "one trial is too close to call" in done.err
    results = netsim.load("out")
    ranked = [(row["status"] != "converged", float(row["bytes"])) for row in rows(cli, results)]
    arrived = [row for row in ranked if not row[0]]
    assert len(arrived) > 15 and ranked[: len(arrived)] == sorted(arrived)
    assert "all" not in yaml.safe_load(Path("out/scenario.yaml").read_text())["methods"]
    before = Path("out/summary.csv").read_text()
    for again in (file, "out/scenario.yaml"):
        assert cli("run", again, "--out", "out", "--resume").status == 0
    assert Path("out/summary.csv").read_text() == before
    assert cli("run", file, "--out", "out", "--extend", "--set", "trials=2").status == 0
    assert len(netsim.load("out")) == 2 * len(results)


def test_tries_on_a_lossless_network_find_the_setting_of_the_lossy_one(study, saved):
    lossy = {"method": {"type": "extra", "alpha": "tune"}, "links": {"loss": 0.1}}
    lossy["stop"] = {"error": 1e-2, "iterations": 40}
    whole = study(**lossy, tune={"x": "iterations"})
    quick = study(**lossy, tune={"x": "iterations", "under": {"network.links.loss": 0}})
    assert quick.runs[0].summary == whole.runs[0].summary and quick.runs[0].summary["lost"]
    for results, has_repeats in [(whole, True), (quick, False)]:
        tries = list(csv.DictReader((results.path / "tuning.csv").read_text().splitlines()))
        assert any(int(row["messages"]) > 12 * int(row["iterations"]) for row in tries) == has_repeats
    under = suitable(saved, links={"loss": 0.1}, downlink="1 Mbit/s")[2].tune.under
    assert under == {"network.links.loss": 0, "network.downlink": None}
    assert not suitable(saved, links={"loss": 0.1, "recovery": "stale"})[2].tune.under
    with pytest.raises(netsim.InputError, match=r"tune\.under.*dotted key of the network"):
        study(**lossy, tune={"under": {"stop.error": 1}})
