"""One suite over every method."""

import itertools

import numpy as np
import pytest

from agents.methods import METHODS
from tests.reference import iterates
from tests.support import assert_books_balance, full_quadratic, irregular, log, logistic, model

T = 12
# Parameters, vectors on each link in T iterations, and rounds.
CASES = [
    ("dgd", {"alpha": 0.1}, T, T),
    ("dgd", {"alpha": 0.1, "step": 0.3}, T, T),
    ("nn", {"K": 0, "alpha": 0.1}, T, T),
    ("nn", {"K": 1, "alpha": 0.1, "step": 0.6}, 2 * T, 2 * T),
    ("nn", {"K": 4, "alpha": 0.1}, 5 * T, 5 * T),
    ("diffusion", {"alpha": 0.1}, T, T),
    ("extra", {"alpha": 0.15}, T, T),
    ("nids", {"alpha": 0.2}, T - 1, T - 1),
    ("exact_diffusion", {"alpha": 0.2}, T, T),
    ("gradient_tracking", {"alpha": 0.05}, 2 * T, T),
    ("admm", {"c": 0.5}, T, T),
    ("dqm", {"c": 0.7}, T, T),
    ("esom", {"K": 2, "alpha": 3, "epsilon": 0.2}, 3 * T, 3 * T),
]
every_method = pytest.mark.parametrize(
    ("name", "values", "vectors", "rounds"), CASES, ids=[c[0] for c in CASES]
)
both_problems = pytest.mark.parametrize("instance", [full_quadratic, logistic])


def test_the_suite_leaves_out_only_the_methods_with_protocols():
    assert set(METHODS) - {case[0] for case in CASES} == {"ann", "adaptive_dgd", "gossip"}


@every_method
@both_problems
def test_both_engines_match_the_matrix_form(one, instance, name, values, vectors, rounds):
    (problem, costs), graph = instance(), irregular()
    matrices = model(graph, costs)
    expected = np.array([matrices.zero, *itertools.islice(getattr(matrices, name)(**values), T)]).reshape(
        T + 1, 7, 3
    )
    optimum = matrices.optimum()
    given = {"method": {"type": name, **values}, "topology": graph, "problem": problem, "iterations": T}
    runs = [one(**given, engine=engine, log={"messages": True}) for engine in ("simpy", "array")]
    for run in runs:
        np.testing.assert_allclose(iterates(run), expected[-1], rtol=0, atol=1e-10)
        errors = ((expected - optimum) ** 2).sum(axis=2).mean(axis=1) / (optimum @ optimum)
        np.testing.assert_allclose(run.trace["error"], errors, rtol=1e-9)
        assert set(log(run).groupby(["src", "dst"]).size()) == {vectors}
        assert run.summary["time"] == pytest.approx(rounds * 1e-3)
    for column in ("exchanges", "messages", "bytes", "gradients", "hessians", "time"):
        assert runs[0].trace[column] == runs[1].trace[column]
    assert runs[0].links == runs[1].links


@pytest.mark.parametrize(("name", "values"), [case[:2] for case in CASES if METHODS[case[0]].exact])
@both_problems
def test_exact_methods_reach_the_optimum(one, instance, name, values):
    problem, costs = instance()
    stop = {"error": 1e-13, "iterations": 3000}
    run = one(
        method={"type": name, **values}, topology=irregular(), problem=problem, stop=stop, engine="array"
    )
    optimum = model(irregular(), costs).optimum()
    assert run.status == "converged"
    assert ((iterates(run) - optimum) ** 2).sum(axis=1).mean() < 1e-12 * optimum @ optimum


@every_method
def test_loss_jitter_and_outages_change_no_bit(one, name, values, vectors, rounds):
    given = {
        "method": {"type": name, **values},
        "topology": irregular(),
        "problem": logistic()[0],
        "iterations": T,
    }
    links = {"loss": 0.3, "jitter": "3 ms", "bandwidth": "100 kbit/s"}
    clean, rough = one(**given), one(**given, links=links, faults=[{"node": 2, "down": ["5 ms", "90 ms"]}])
    assert rough.nodes == clean.nodes and rough.trace["error"] == clean.trace["error"]
    assert rough.summary["exchanges"] == vectors and rough.summary["messages"] > 2 * clean.summary["messages"]
    assert_books_balance(rough)
    stale = one(**given, links=links | {"recovery": "stale", "codec": "float32"})
    assert (stale.status, stale.summary["iterations"]) == ("completed", T)
    assert_books_balance(stale)


@every_method
@pytest.mark.parametrize("compute", [{}, {"iteration": "3 ms", "gradient": "1 ms", "hessian": "2 ms"}])
def test_on_equal_links_stale_gives_the_rows_of_retransmit(one, compute, name, values, vectors, rounds):
    given = {"method": {"type": name, **values}, "topology": irregular(), "compute": compute, "iterations": T}
    links = {"latency": "2 ms", "bandwidth": "100 kbit/s"}
    waiting, stale = one(**given, links=links), one(**given, links=links | {"recovery": "stale"})
    assert (waiting.summary["rows"], stale.summary["rows"]) == ("iterations", "snapshots")
    assert stale.trace.to_pandas().equals(waiting.trace.to_pandas()) and stale.nodes == waiting.nodes
    assert stale.links == waiting.links and stale.summary["stale"] == 0


@pytest.mark.parametrize("nodes", [1, 2])
@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_one_node_or_two(study, nodes, engine):
    methods = [{"type": name, **values, "label": str(k)} for k, (name, values, *_) in enumerate(CASES)]
    given = {
        "topology": {"type": "path", "nodes": nodes},
        "problem": full_quadratic(nodes)[0],
        "iterations": 150,
    }
    for run in study(methods=methods, engine=engine, **given).runs:
        assert run.status == "completed" and run.summary["error"] < 0.1, run
        assert (run.summary["messages"] == 0) == (nodes == 1)


@pytest.mark.parametrize("K", [1, 2, 5])
def test_on_a_quadratic_nn_k_is_k_plus_one_steps_of_nn_0(one, K):
    given = {"topology": irregular(), "problem": full_quadratic()[0], "stop": {"exchanges": 4 * (K + 1)}}
    runs = [one(method={"type": "nn", "K": k, "alpha": 0.1}, **given) for k in (0, K)]
    assert [run.summary["iterations"] for run in runs] == [4 * (K + 1), 4]
    np.testing.assert_allclose(*map(iterates, runs), rtol=0, atol=1e-14)


def test_esom_tends_to_newtons_step_as_k_grows(one):
    problem, costs = logistic()
    newton = list(itertools.islice(model(irregular(), costs).esom(None, alpha=3), 2))[-1]
    given = {"topology": irregular(), "problem": problem, "iterations": 2}
    runs = [one(method={"type": "esom", "K": K, "alpha": 3}, **given) for K in (1, 10, 120)]
    misses = [np.abs(iterates(run).ravel() - newton).max() for run in runs]
    assert misses[0] > misses[1] > 1e-8 > misses[2]


def test_the_trace_measures_what_it_says(one):
    (problem, costs), graph = logistic(), irregular()
    run = one(method={"type": "nn", "K": 2, "alpha": 0.1}, topology=graph, problem=problem, iterations=5)
    x, last = iterates(run), run.trace.to_pylist()[-1]
    assert last["cost"] == pytest.approx(sum(costs.value(i, x.mean(axis=0)) for i in range(7)), rel=1e-12)
    assert last["penalized"] == pytest.approx(model(graph, costs).F(x.ravel(), 0.1), rel=1e-12)
    assert last["consensus"] == pytest.approx(x.var(axis=0).sum(), rel=1e-12)
    assert (last["gradients"], last["hessians"]) == (5, 5)
    assert one(method={"type": "extra", "alpha": 0.01}).trace["penalized"].null_count == 11


def test_broken_assumptions_are_said(study):
    bipartite = (np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0)) / 2
    extra = {"type": "extra", "alpha": 0.01}
    assert "EXTRA assumes that W has all eigenvalues above -1" in study(method=extra, weights=bipartite).said
    assert "EXTRA is an exact method" in study(method=extra, links={"recovery": "stale"}).said
    assert not study(method=extra, weights="metropolis").said
