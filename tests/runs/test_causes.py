"""A note names a cause or a remedy only when the run has evidence for it."""

import ast
import json
import pickle
import string
from pathlib import Path

import networkx as nx
import pytest

from netsim.diagnostics import Diagnostic, wording
from tests.support import ANN, DGD, EXCHANGE, NN, REPORT, ROOT, STALE, cycle, logistic, loop, program

TIGHT = {"stop": {"error": 1e-9, "iterations": 200}}
STEP = "x = heard.mix() - 0.02 * node.cost.gradient(x)"


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"links": {"codec": "sign"}}, "the codec (sign) alters every vector"),
        ({"links": STALE, "faults": [{"node": 3, "down": ["20 ms", "never"]}]}, "down for good: node 3"),
        ({"problem": logistic(6)[0] | {"batch": 2}}, ""),
        ({"method": DGD | {"decay": 0.5}}, ""),
        ({"method": DGD | {"alpha": 0.2}, "stop": {"error": 1e-9, "iterations": 20}}, ""),
    ],
)
def test_there_is_no_floor_where_its_assumptions_fail(study, sections, words):
    results = study(**TIGHT | sections)
    assert results.runs[0].status == "completed" and results.runs[0].summary["floor"] is None
    assert "floor" not in results.said and "Use a smaller" not in results.said and words in results.said


@pytest.mark.parametrize(
    "links", [{}, {"loss": 0.2}, STALE | {"loss": 0.2}, {"codec": {"type": "top_k", "k": 3}}]
)
def test_where_there_is_a_floor_the_run_settles_at_it(study, links):
    results = study(links=links, stop={"error": 1e-9, "iterations": 2500}, topology=cycle(3))
    summary = results.runs[0].summary
    assert summary["floor"] == pytest.approx(summary["error"], rel=1e-3) and "smaller alpha" in results.said


def test_an_exact_method_under_a_link_codec_gets_a_note(study):
    methods = [{"type": "admm", "c": 1}, {"type": "lead", "alpha": 0.02}, DGD]
    said = study(methods=methods, links={"codec": "sign"}).said
    assert said.count("is an exact method") == 1 and "ADMM is an exact method, but links.codec (sign)" in said


@pytest.mark.parametrize("codec", ["sign", {"type": "top_k", "k": 10}])
def test_a_biased_codec_is_blamed_and_not_the_step(one, codec):
    given = {"topology": cycle(8), "problem": {"type": "quadratic", "dimension": 100, "xi": 1}}
    run = one(
        method={"type": "lead", "alpha": 0.02, "codec": codec}, iterations=1000, engine="array", **given
    )
    assert run.status == "diverged" and "assumes an unbiased codec" in run.summary["note"]
    assert "smaller" not in run.summary["note"]


def test_a_step_that_is_too_large_with_or_without_a_codec_is_blamed(study):
    lead = {"type": "lead", "alpha": 3, "codec": {"type": "dither", "bits": 4}}
    assert "unbiased" not in (said := study(method=lead, iterations=99).said) and "smaller alpha" in said
    assert "smaller alpha" in study(method=DGD | {"alpha": 3}, links={"codec": "float32"}, iterations=99).said


def test_a_users_codec_says_whether_it_is_unbiased(study):
    source = "from agents import *\nclass C(Codec):\n    def pack(self, v, rng): return Packed(v, 1)\n"
    for more, noted in (("", True), ("    unbiased = True", False)):
        Path("c.py").write_text(source + more)
        said = study(method={"type": "lead", "alpha": 0.02, "codec": "c.py:C"}).said
        assert ("does not say that it is one" in said) == noted


def test_remedies_are_only_those_that_apply(one):
    wrong_sign = one(method=loop(EXCHANGE, "x = x + node.cost.gradient(x)", REPORT), iterations=99)
    assert wrong_sign.status == "diverged" and "try" not in wrong_sign.summary["note"]
    for standardize in (False, True):
        problem = logistic(6)[0] | {"type": "least_squares"}
        problem["data"] |= {"standardize": standardize}
        note = one(method=DGD | {"alpha": 5}, problem=problem, iterations=99).summary["note"]
        assert "smaller alpha" in note and ("standardize" in note) != standardize


@pytest.mark.parametrize("more", [{}, {"engine": "array"}, {"links": {"jitter": "5 ms"}}, {"links": STALE}])
@pytest.mark.parametrize(
    ("lines", "where"),
    [
        ([EXCHANGE, STEP, "x = x * poison"], "its iterate"),
        (
            ["x = x * poison", EXCHANGE, "x = (yield node.exchange('y', heard.mix())).mix()"],
            "the 'x' that it sent",
        ),
        (["yield node.exchange('least', np.inf + 0 * x)", "x = x * poison"], "its iterate"),
    ],
)
def test_nan_is_traced_to_its_first_node_and_iteration(one, lines, where, more):
    poison = ["t = locals().get('t', 0) + 1", "poison = np.where((node.id == 4) & (t == 7), np.nan, 1)"]
    run = one(method=loop(*poison, *lines, REPORT), iterations=20, **more)
    assert run.summary["note"] == f"NaN first appeared at node 4 in iteration 7, in {where}"


TOKEN = """
def hop(message):
    yield node.report(message.vector)
    if node.id != 3:
        yield node.send((node.id + 1) % node.n, "token", vector=message.vector)

node.on("token", hop)
if node.id == 0:
    {}node.send(1, "token", vector=x)
while True:
    {}node.wait()
"""


def test_a_stall_names_the_last_node_that_acted(one):
    run = one(method=program(TOKEN.format("yield ", "yield "), "asynchronous = True"))
    assert run.status == "stalled" and "missing" not in run.summary["note"]
    assert (
        "node 3 acted last, at 0.003 s: it got 'token' from node 2, and sent nothing" in run.summary["note"]
    )


def test_a_request_that_is_never_yielded_is_caught(one):
    assert "`yield` is missing at node 0:" in one(method=program(TOKEN.format("", "yield "))).summary["note"]
    assert "`yield` is missing" in one(method=program(TOKEN.format("yield ", ""))).summary["note"]
    ahead = ["a, b = node.exchange('a', x), node.exchange('b', x)", "yield a", "yield b", REPORT]
    stalled = one(method=loop(*ahead), faults=[{"link": [0, 1], "down": [0, "never"]}])
    assert stalled.status == "stalled" and "yield" not in stalled.summary["note"]


@pytest.mark.parametrize("method", [ANN | {"alpha": 0.1, "tol": 1}, NN | {"alpha": 0.001, "tol": 0.05}])
def test_nodes_that_stop_far_from_the_optimum_give_their_error(study, method):
    problem = {"type": "quadratic", "dimension": 2, "xi": 1}
    results = study(method=method, topology=cycle(7), problem=problem, x0=100, iterations=3000)
    error = results.runs[0].summary["error"]
    assert error > 10 and f"at an error of {error:,.4g}" in results.said


OWN_STEP = "    def iterate(self, node, x):\n        yield node.exchange('x', x)\n        return x + {}, x\n"


@pytest.mark.parametrize(
    ("base", "body", "given", "idle"),
    [
        ("DGD", "    momentum = 0.9", {}, ["momentum"]),
        ("DGD", "    momentum: float = 0.9\n    decay = 1", {}, ["momentum", "decay"]),
        ("Diffusion", "    decay = 0.5", {}, ["decay"]),
        ("DGD", "    step = 0.5", {"momentum": 0.5}, []),
        ("DGD", "    beta: float = 2", {}, ["beta"]),
        ("DGD", OWN_STEP.format("self.alpha"), {}, []),
        ("DGD", OWN_STEP.format("self.alpha"), {"step": 0.5, "momentum": 0.5}, ["momentum", "step"]),
        ("DGD", "    momentum = 0.9\n" + OWN_STEP.format("self.momentum"), {}, []),
        ("DGD", "    beta: float = 2\n" + OWN_STEP.format("helper(self)"), {}, []),
        ("DGD", "    beta: float = 2\n" + OWN_STEP.format("getattr(self, 'be' + str('ta'))"), {}, []),
        (
            "NN",
            "    def iterate(self, node, x):\n        return super().iterate(node, x)",
            {"K": 1, "step": 0.5},
            [],
        ),
        ("NN", "    pass", {"K": 1, "signal": "tree"}, ["signal"]),
        ("ANN", "    pass", {"K": 1, "stages": 1, "eta": 0.5}, ["eta"]),
    ],
)
def test_a_parameter_that_had_no_effect_is_said_to(one, base, body, given, idle):
    head = (
        f"from agents.methods import {base}\ndef helper(method): return method.beta\nclass Heavy({base}):\n"
    )
    Path("h.py").write_text(head + body)
    run = one(method={"type": "h.py:Heavy", "alpha": 0.01, **given}, iterations=2)
    stored = json.loads((run.path / "run.json").read_text())["notes"]
    assert [note["facts"]["name"] for note in stored if note["code"] == "idle_parameter"] == idle
    assert all(f"{name} is recorded as {run.parameters[name]}" in run.summary["note"] for name in idle)


def test_like_notes_of_several_runs_are_told_once(study):
    said = study(method=DGD | {"alpha": [3, 5]}, topology=nx.path_graph(3), trials=2, iterations=99).said
    assert said.count("blew up") == 1 and "and likewise 3 more runs" in said


def test_each_note_in_the_source_has_wording_for_its_facts_and_no_wording_is_idle():
    texts = [path.read_text(encoding="utf-8") for path in (ROOT / "netsim").rglob("*.py")]
    calls = (node for text in texts for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Call))
    for call in (call for call in calls if getattr(call.func, "id", "") == "Diagnostic"):
        first = call.args[0]
        codes = [first.body, first.orelse] if isinstance(first, ast.IfExp) else [first]
        for code in (code.value for code in codes if isinstance(code, ast.Constant)):
            needed = {name for _, name, _, _ in string.Formatter().parse(wording()[code]) if name}
            assert needed <= {keyword.arg for keyword in call.keywords}, code
    source = "".join(texts)
    assert not [code for code in wording() if f'"{code}"' not in source and not code.startswith("free_")]


def test_a_note_keeps_its_code_and_facts_on_its_way_to_a_worker():
    note = pickle.loads(pickle.dumps(Diagnostic("largest_component", count=2000, names=iter(["{a}", "b"]))))
    assert note == "kept the largest component; dropped 2,000 nodes: {a}, b"
    assert (note.code, note.facts) == ("largest_component", {"count": 2000, "names": ["{a}", "b"]})


@pytest.mark.parametrize(("pull", "has_floor"), [(0, True), (0.05, False)])
def test_a_subclass_has_a_floor_only_if_it_keeps_the_fixed_point(one, pull, has_floor):
    Path("own.py").write_text(
        "from agents.methods import DGD\nclass Own(DGD):\n    def iterate(self, node, x):\n"
        f"        x, g = yield from super().iterate(node, x)\n        return x - {pull} * x, g\n"
    )
    summary = one(method=DGD | {"type": "own.py:Own"}, **TIGHT).summary
    assert (summary["floor"] is not None) == has_floor


@pytest.mark.parametrize(("codec", "iterations", "blamed"), [("sign", 900, True), ("float32", 5, False)])
def test_a_codec_is_blamed_only_if_the_run_reaches_its_target_without_it(one, codec, iterations, blamed):
    stop = {"error": 1e-4, "iterations": iterations}
    run = one(method={"type": "admm", "c": 1}, links={"codec": codec}, stop=stop)
    assert run.status == "completed" and ("alters every vector" in run.summary["note"]) == blamed


@pytest.mark.parametrize(("growth", "blamed"), [(1, True), (3, False)])
def test_a_users_step_is_blamed_only_if_a_smaller_one_is_stable(one, growth, blamed):
    step = f"x = {growth} * heard.mix() - self.alpha * node.cost.gradient(x)"
    method = loop(EXCHANGE, step, REPORT, attributes="alpha: float") | {"alpha": 5}
    run = one(method=method, iterations=200, x0=1)
    assert run.status == "diverged" and ("smaller alpha" in run.summary["note"]) == blamed
