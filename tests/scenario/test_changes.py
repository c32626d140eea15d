"""`with`: one method entry's own keys; and the comparison by bytes that different sizes call for."""

import json
from pathlib import Path

import jsonschema
import pytest

import netsim
from netsim import InputError
from tests.support import DGD, NN, STALE, log, scenario

SINGLE = {"with": {"network.links.codec": "float32"}}


def test_an_entry_runs_as_if_the_scenario_had_its_keys_and_the_others_do_not(study, one):
    drawn = {"topology": {"type": "erdos_renyi", "nodes": 8, "p": 0.5}, "x0": {"normal": 1}}
    changes = {"network.links.recovery": "stale", "stop.iterations": 4}
    plain, changed = study(methods=[DGD, DGD | {"with": changes}], links={"loss": 0.2}, **drawn).runs
    assert plain.trace == one(links={"loss": 0.2}, **drawn).trace
    assert changed.trace == one(links={"loss": 0.2} | STALE, iterations=4, **drawn).trace
    assert [plain.label, changed.label] == ["DGD", "DGD with recovery=stale, iterations=4"]
    assert json.loads(changed.summary["with"]) == changes


def test_a_table_shows_what_a_label_hides(cli, saved):
    cli("run", saved(methods=[DGD, DGD | SINGLE | {"label": "Lean"}]), "--out", "out")
    header, plain, lean = cli("table", "out", "--format", "csv").out.splitlines()
    assert header.startswith("method,with,") and plain.startswith("DGD,,")
    assert lean.startswith("Lean,codec=float32,")


def test_it_wins_over_a_sweep_and_the_summary_says_so(study):
    fixed = DGD | {"with": {"network.links.latency": 0.005}}
    summary = study(methods=[DGD, fixed], sweep={"network.links.latency": [0.001, 0.002]}).summary.to_pandas()
    assert summary.time.tolist() == pytest.approx([0.01, 0.05, 0.02, 0.05])
    assert summary["network.links.latency"].tolist() == [0.001, 0.005, 0.002, 0.005]


def test_its_values_can_be_swept_set_and_drawn(study, cli, saved):
    swept = study(method=DGD | SINGLE, sweep={"methods.0.with.network.links.codec": ["float32", "sign"]})
    assert [set(log(run)["bytes"]) for run in swept.runs] == [{12}, {9}]
    cli("run", saved(), "--set", "methods.0.with.network.links.header=6", "--out", "out")
    assert netsim.load("out").runs[0].summary["bytes"] == 120 * 30
    drawn = study(method=DGD | {"with": {"network.links.header": {"choice": [0, 6]}}}, trials=6).runs
    assert {run.summary["bytes"] for run in drawn} == {120 * 24, 120 * 30}
    assert {run.label for run in drawn} == {"DGD with header=drawn"}


def test_its_files_travel_and_its_runs_resume(study):
    Path("start.csv").write_text("1,2,3\n")
    first = study(methods=[DGD, DGD | {"with": {"x0": {"file": "start.csv"}}}])
    assert "has its own x0" in first.said
    Path("start.csv").unlink()
    expected = first.runs[1].trace
    (first.runs[1].path / "trace.csv").unlink()
    with pytest.warns(netsim.Note):
        assert netsim.run(first.path / "scenario.yaml", first.path, resume=True).runs[1].trace == expected


def test_theory_replays_an_entry_with_its_own_keys(cli, saved):
    cli("run", saved(methods=[NN | SINGLE]), "--out", "out")
    assert cli("theory", "out").status == 0


def test_notes_and_refusals_go_by_each_entrys_network(study):
    extra = {"type": "extra", "alpha": 0.01}
    methods = [extra, extra | {"with": {"network.links.recovery": "stale"}}]
    assert study(methods=methods).said.count("is an exact method") == 1
    with pytest.raises(InputError, match="stale"):
        study(methods=methods, engine="array")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("float32", "expected dotted keys"),
        ({"codec": "float32"}, "give the whole path"),
        ({"network": {"links": {"codec": "float32"}}}, "join its path with dots"),
        ({"trials": 3}, "give the whole path"),
        ({"network.links.codex": "float32"}, "codec"),
        ({"network.links.loss": 2}, "network.links.loss"),
        ({"network.links.codec": ["sign", "float32"]}, "sweep"),
        ({"network.faults": [{"node": 77, "down": [0, 1]}]}, "77"),
        ({1: 2}, "1"),
    ],
)
def test_mistakes_are_blamed_on_the_entry(cli, saved, changes, words):
    status, _, err = cli("check", saved(methods=[DGD, NN | {"with": changes}]))
    assert status == 2 and words in err and "methods[1].with" in err.replace("methods.1", "methods[1]")


def test_a_whole_section_is_replaced_as_by_set_with_a_note_of_what_is_lost(study):
    whole = DGD | {"with": {"network.links": {"codec": "float32", "latency": 1}}}
    results = study(method=whole, links={"header": 3, "latency": 2})
    assert results.runs[0].summary["bytes"] == 120 * 12 and "drops network.links.header;" in results.said


@pytest.mark.slow
def test_the_schema_takes_it_and_every_form_of_codec(cli):
    schema = json.loads(cli("schema").out)
    lead = {"type": "lead", "alpha": 0.1, "codec": ["sign", {"type": "dither", "bits": 2}, "a.py:B"]}
    jsonschema.validate(scenario(methods=[DGD | SINGLE, lead], stop={"bytes": "1 MB"}), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(scenario(method=lead | {"codec": {"type": "dither"}}), schema)


def test_comparisons_go_by_bytes_only_when_sizes_differ(study):
    assert "exchanges" in study(methods=[DGD, NN]).plot().axes[0].get_xlabel().lower()
    assert (
        "exchanges" in study(methods=[DGD, NN], links={"codec": "sign"}).plot().axes[0].get_xlabel().lower()
    )
    mixed = study(methods=[DGD, DGD | SINGLE])
    assert "bytes" in mixed.plot().axes[0].get_xlabel().lower()
    assert "exchanges" in mixed.plot(x="exchanges").axes[0].get_xlabel().lower()


@pytest.mark.slow
def test_the_best_setting_is_the_one_with_fewest_bytes(cli, saved):
    lead = {"type": "lead", "alpha": 0.1, "codec": ["none", {"type": "dither", "bits": 2}]}
    problem = {"type": "quadratic", "dimension": 20, "xi": 1}
    cli("run", saved(method=lead, problem=problem, stop={"error": 1e-6}), "--out", "out")
    by_default, by_exchanges = (
        cli("table", "out", "--best"),
        cli("table", "out", "--best", "--x", "exchanges"),
    )
    assert "dither" in by_default.out and "ranked by bytes" in by_default.err
    assert "codec=none" in by_exchanges.out
    assert {"error-bytes.png", "error-time.png"} <= {path.name for path in Path("out/plots").iterdir()}


def test_links_shows_the_papers_count_only_where_it_applies(cli, saved):
    cli("run", saved(methods=[NN, {"type": "relaxed_admm", "c": 1}]), "--out", "out")
    assert ["(K+1)" in cli("links", "out", "--run", run).out for run in "01"] == [True, False]


def test_a_table_shows_each_value_that_the_trials_drew(cli, saved):
    method = DGD | {"with": {"network.links.loss": {"choice": [0.1, 0.3]}}}
    out = cli("run", saved(method=method, trials=6)).out
    assert "loss=0.1 or loss=0.3" in out or "loss=0.3 or loss=0.1" in out
