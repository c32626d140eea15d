"""Global knowledge, Chebyshev mixing, OPAPC and the fastest weights."""

import networkx as nx
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import netsim
from netsim.network.spectrum import Spectrum
from netsim.network.topology import Topology
from netsim.network.weights import by_rule
from tests import reference
from tests.reference import iterates
from tests.support import (
    DGD,
    NN,
    SHARED,
    build,
    cycle,
    digraph,
    directed,
    full_quadratic,
    irregular,
    loop,
    needs_shared,
    program,
)

NAMES = ("lambda_2", "lambda_min", "L", "mu")


def reading(*names):
    return loop(f"yield node.report(x, {', '.join(f'{name}=node.constants.{name}' for name in names)})")


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_constants_are_right_and_declared(study, cli, engine):
    problem, graph = full_quadratic()[0], irregular()
    results = study(
        methods=[reading(*NAMES), DGD, NN | {"step": "theory"}],
        problem=problem,
        topology=graph,
        engine=engine,
    )
    W = np.linalg.eigvalsh(reference.lazy_metropolis(nx.to_numpy_array(graph, range(7))))
    curvatures = np.linalg.eigvalsh(problem["A"])
    assert [results.runs[0].summary[name] for name in NAMES] == pytest.approx(
        [W[-2], W[0], curvatures.max(), curvatures.min()]
    )
    assert results.summary["given"].to_pylist() == [", ".join(NAMES), None, "step: theory"]
    assert "step: theory" in cli("table", results.path).out
    _, out, err = cli("table", results.path, "--columns", "method,error", "--format", "csv")
    assert ["†" in line for line in out.splitlines()[1:]] == [True, False, True] and "†" in err


def test_a_program_may_keep_its_own_constants_on_its_node(one):
    run = one(method=program("node.constants = 3\nyield node.report(x + node.constants)"))
    assert run.summary["given"] is None and (iterates(run) == 3).all()


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"schedule": "matching"}, "links change"),
        ({"topology": directed(digraph())}, "not symmetric"),
        ({"topology": {"type": "path", "nodes": 1}}, "only one node"),
    ],
)
def test_a_constant_that_does_not_exist_is_named(one, sections, cause):
    note = one(method=reading("lambda_2"), **sections).summary["note"]
    assert "node.constants.lambda_2" in note and cause in note


def test_opapc_is_refused_before_it_runs(study):
    with pytest.raises(netsim.InputError, match="needs a fixed graph"):
        study(method={"type": "opapc"}, schedule="matching")
    with pytest.raises(netsim.InputError, match="strongly convex"):
        study(method={"type": "opapc"}, problem={"type": "consensus", "dimension": 2})


@pytest.mark.parametrize(
    ("graph", "least", "greatest"),
    [
        (nx.cycle_graph(4000), 2 - 2 * np.cos(2 * np.pi / 4000), 4),
        (
            nx.grid_2d_graph(40, 30),
            2 - 2 * np.cos(np.pi / 40),
            4 + 2 * np.cos(np.pi / 40) + 2 * np.cos(np.pi / 30),
        ),
        (nx.hypercube_graph(10), 2, 20),
        (nx.star_graph(1200), 1, 1201),
    ],
)
def test_large_graphs_have_their_closed_forms(graph, least, greatest):
    spectrum = Spectrum(nx.laplacian_matrix(graph) / greatest)
    assert [1 - spectrum.second, 1 - spectrum.least] == pytest.approx([least / greatest, 1], rel=1e-6)


@pytest.mark.parametrize(
    ("topology", "K"), [(cycle(30, 4), 9), (cycle(30, 4), 1), ({"type": "complete", "nodes": 30}, 3)]
)
def test_chebyshev_mixing_meets_its_bound(one, topology, K):
    method = program(
        f"from agents import chebyshev_mix\nyield node.report((yield from chebyshev_mix(node, x, {K})))"
    )
    run = one(method=method, topology=topology, problem={"type": "consensus", "dimension": 30}, x0=np.eye(30))
    W = np.linalg.eigvalsh(
        reference.lazy_metropolis(reference.cycle(30, 4) if "degree" in topology else 1 - np.eye(30))
    )
    root = ((1 - W[0]) / (1 - W[-2])) ** 0.5
    q = (root - 1) / (root + 1)
    assert np.linalg.norm(iterates(run) - 1 / 30, 2) == pytest.approx(
        2 * q**K / (1 + q ** (2 * K)), abs=1e-12
    )
    assert run.summary["exchanges"] == K and run.summary["given"] == "lambda_2, lambda_min"


@needs_shared
def test_opapcs_known_answer(one):
    problem = {"type": "quadratic", "file": str(SHARED / "cases/quadratic-100.npz")}
    run = one(
        method={"type": "opapc"}, topology=cycle(100, 4), problem=problem, iterations=100, engine="array"
    )
    assert run.summary["exchanges"] == 1700 and run.summary["error"] == pytest.approx(
        6.575814842e-01, rel=1e-8
    )


@pytest.mark.parametrize(
    ("graph", "least"),
    [
        (nx.path_graph(9), np.cos(np.pi / 9)),
        (nx.lollipop_graph(3, 1), 7 / 11),
        (nx.complete_bipartite_graph(2, 3), 3 / 7),
        (nx.star_graph(7), 6 / 7),
        (nx.cycle_graph(12), 0.87443656),
        (nx.Graph(nx.karate_club_graph().edges), 0.95355232),
        (nx.complete_graph(5), 0),
    ],
)
def test_the_fastest_weights_have_the_least_norm(graph, least):
    with threadpool_limits(1):
        weights = by_rule(Topology.numbered(len(graph), list(graph.edges), "a graph"), "fastest")
    W = np.eye(len(graph)) - weights.laplacian.toarray()
    assert np.linalg.norm(W - 1 / len(graph), 2) == pytest.approx(least, abs=2e-6)
    assert W.min() >= 0 and (W == W.T).all() and W.sum(axis=1) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"topology": cycle(201)}, "limit is 200"),
        ({"schedule": "matching"}, "one fixed graph"),
        ({"topology": {"type": "directed_cycle", "nodes": 4}}, "a way back"),
    ],
)
def test_where_the_fastest_weights_are_refused(sections, cause):
    with pytest.raises(netsim.InputError, match=cause):
        build(weights="fastest", **sections)
