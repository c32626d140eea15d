"""Directed graphs: how they are read, weighed and run, and what is refused on them."""

import itertools
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.io import mmwrite

import netsim
from netsim import InputError
from tests import reference
from tests.reference import iterates
from tests.support import (
    ANN,
    DGD,
    EXCHANGE,
    NN,
    REPORT,
    SHARED,
    STALE,
    assert_books_balance,
    build,
    digraph,
    directed,
    exponential,
    full_quadratic,
    irregular,
    log,
    logistic,
    loop,
    needs_shared,
    program,
)

PUSH = [{"type": name, "alpha": 0.05} for name in ("gradient_push", "push_diging", "push_pull")]
RING = {"type": "directed_cycle", "nodes": 5}
GRAPH = digraph()
ADJACENCY = nx.to_numpy_array(GRAPH, range(7))


def arcs(topology):
    return set(zip(*(ends.tolist() for ends in topology.links[:2]), strict=True))


def read(text, **options):
    Path("net.txt").write_text(text)
    instance = build(topology={"file": "net.txt", "directed": True, **options})
    return instance.network.topology, "\n".join(instance.notes)


def market(graph):
    mmwrite("m.mtx", nx.to_scipy_sparse_array(graph))
    return Path("m.mtx").read_text()


def lines(generate):
    return lambda graph: "\n".join(generate(graph))


MARKED = {
    "gml": lines(nx.generate_gml),
    "graphml": lines(nx.generate_graphml),
    "gexf": lines(nx.generate_gexf),
    "pajek": lines(nx.generate_pajek),
    "json": lambda graph: json.dumps(nx.node_link_data(graph, edges="edges")),
    "market": market,
    "matrix": lines(lambda graph: (" ".join(map(str, row)) for row in nx.to_numpy_array(graph, dtype=int))),
}
PLAIN = {
    "edges": lines(lambda graph: nx.generate_edgelist(graph, data=False)),
    "target first": lines(lambda graph: ["target,source", *(f"{b},{a}" for a, b in graph.edges)]),
    "adjlist": lines(nx.generate_adjlist),
    "edge index": lines(lambda graph: (" ".join(map(str, row)) for row in zip(*graph.edges, strict=True))),
    "dimacs": lines(lambda g: [f"p sp 7 {g.size()}", *(f"a {a + 1} {b + 1} 1" for a, b in g.edges)]),
}


@pytest.mark.parametrize("write", (MARKED | PLAIN).values(), ids=MARKED | PLAIN)
def test_a_file_keeps_its_directions(write):
    topology, said = read(write(GRAPH))
    assert arcs(topology) == set(GRAPH.edges) and "direction" not in said


@pytest.mark.parametrize("write", MARKED.values(), ids=MARKED)
def test_directions_count_only_when_asked_for_and_given(write):
    topology, said = read(write(GRAPH), directed=False)
    assert arcs(topology) == set(GRAPH.to_undirected().to_directed().edges) and "directed: true keeps" in said
    topology, said = read(write(graph := nx.cycle_graph(5)))
    assert arcs(topology) == set(graph.to_directed().edges) and "5 edges no direction" in said


@pytest.mark.parametrize(
    "text",
    [
        "*Vertices 3\n*Arcs\n1 2\n3 1\n*Edges\n2 3\n",
        "Source,Target,Type\na,b,Directed\nb,c,Undirected\nc,a,Directed\n",
        "a -> b\nb -- c\nc -> a\n",
        "0 -> 1\n1 <-> 2\n0 <- 2\n",
        "to\\from,a,b,c\na,0,0,1\nb,1,0,1\nc,0,1,0\n",
        "source,a,b,c\na,0,1,0\nb,0,0,1\nc,1,1,0\n",
    ],
)
def test_what_a_file_says_of_each_edge_is_heeded(text):
    assert arcs(read(text)[0]) == {(0, 1), (2, 0), (1, 2), (2, 1)}


@pytest.mark.parametrize("text", ["a -- b\nb -- c\nc -- a\n", "% sym unweighted\n1 2\n2 3\n3 1\n"])
def test_a_plain_file_can_call_all_edges_undirected(text):
    assert len(arcs(read(text)[0])) == 6


@pytest.mark.parametrize(
    "needs", ["needs = {'undirected': 'why'}", "def needs(self): return ('doubly_stochastic', 'undirected')"]
)
def test_a_users_method_says_what_it_needs(study, needs):
    with pytest.raises(InputError, match="Mine needs undirected links"):
        study(method=loop(EXCHANGE, REPORT, attributes=needs), topology=RING)
    with pytest.raises(InputError, match="not undirectd"):
        study(method=loop(EXCHANGE, REPORT, attributes="needs = {'undirectd': ''}"), topology=RING)


def test_a_links_codec_makes_push_methods_lose_mass(study):
    assert study(methods=[*PUSH, DGD], links={"codec": "float32"}).said.count("loses mass") == 3


def test_lists_of_two_successors_are_not_taken_for_weighted_edges():
    text = "\n".join(f"{i} {(i + 1) % 5} {(i + 2) % 5}" for i in range(5))
    with pytest.raises(InputError, match="format: adjlist"):
        read(text)
    assert len(read(text, format="adjlist")[0].edges) == 10


def test_each_direction_has_its_own_attributes():
    Path("net.csv").write_text("from,to,delay\n0,1,2\n1,0,5\n")
    latency = {"attribute": "delay", "unit": "ms"}
    links = build(topology={"file": "net.csv", "directed": True}, links={"latency": latency}).network.links
    assert links.latency.tolist() == [2e6, 5e6]


@pytest.mark.parametrize("n", [1, 2, 3, 8, 11])
def test_generated_graphs(n):
    hops = [hop for hop in (1, 2, 4, 8) if hop < n]
    assert arcs(build(topology=exponential(n)).network.topology) == {
        (i, (i + hop) % n) for i in range(n) for hop in hops
    }
    assert arcs(build(topology=RING | {"nodes": n}).network.topology) == {
        (i, (i + 1) % n) for i in range(n) if n > 1
    }


def test_a_random_digraph_is_strongly_connected_with_the_right_density():
    found = arcs(
        build(topology={"type": "erdos_renyi", "nodes": 60, "p": 0.2, "directed": True}).network.topology
    )
    assert nx.is_strongly_connected(nx.DiGraph(found)) and len(found) == pytest.approx(0.2 * 60 * 59, rel=0.1)
    assert nx.reciprocity(nx.DiGraph(found)) == pytest.approx(0.2, abs=0.07)


def test_a_graph_must_be_strongly_connected():
    text = "a b\nb c\nc a\nc d\nd e\ne d\nf a\n"
    with pytest.raises(InputError, match="not strongly connected: its 3 components have 3, 2, 1 nodes"):
        read(text)
    topology, _ = read(text, component="largest")
    assert (topology.names, arcs(topology)) == (["a", "b", "c"], {(0, 1), (1, 2), (2, 0)})


def some_weights():
    W = (ADJACENCY.T + np.eye(7)) * np.random.default_rng(0).uniform(0.5, 2, (7, 7))
    return W / W.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("engine", ["simpy", "array"])
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("instance", [full_quadratic, logistic])
def test_methods_match_their_matrix_forms(study, instance, given, engine):
    (problem, costs), W = instance(), some_weights() if given else reference.uniform(ADJACENCY)
    methods = [*PUSH, DGD, {"type": "gradient_tracking", "alpha": 0.05}, {"type": "extra", "alpha": 0.05}]
    weights = {"weights": W} if given else {}
    results = study(methods=methods, topology=directed(GRAPH), problem=problem, engine=engine, **weights)
    for run, method in zip(results.runs, methods, strict=True):
        steps = getattr(reference.Model(W, costs), method["type"])(method["alpha"])
        np.testing.assert_allclose(iterates(run).ravel(), list(itertools.islice(steps, 10))[-1], atol=1e-12)
        links = run.links.to_pandas()
        assert set(zip(links.src, links.dst, strict=True)) == set(GRAPH.edges)
        np.testing.assert_allclose(links.weight, W[links.dst, links.src])
        assert run.trace["penalized"].null_count == 11


@needs_shared
@pytest.mark.parametrize("engine", ["simpy", "array"])
@pytest.mark.parametrize(
    ("name", "schedule", "error"),
    [
        ("gradient_push", None, 8.567353219e-01),
        ("push_diging", None, 8.567362995e-01),
        ("push_diging", "one_peer", 8.567360670e-01),
        ("push_pull", None, 8.567362995e-01),
    ],
)
def test_known_answers(one, engine, name, schedule, error):
    problem = {"type": "quadratic", "file": str(SHARED / "cases/quadratic-100.npz")}
    given = {"topology": exponential(100), "schedule": schedule, "problem": problem, "iterations": 100}
    run = one(method={"type": name, "alpha": 0.002}, engine=engine, **given)
    assert run.summary["error"] == pytest.approx(error, rel=1e-9)


@pytest.mark.parametrize("schedule", [None, {"type": "random_edges", "p": 0.5}])
def test_push_sum_keeps_its_mass_and_finds_the_mean(one, schedule):
    x0 = np.arange(14.0).reshape(7, 2)
    given = {"topology": directed(GRAPH), "problem": {"type": "consensus", "dimension": 2}, "x0": x0}
    run = one(method=PUSH[0], schedule=schedule, iterations=300, log={"payloads": True}, **given)
    np.testing.assert_allclose(iterates(run), np.tile(x0.mean(axis=0), (7, 1)), atol=1e-9)
    rounds = [sent.groupby("src").payload for _, sent in log(run).groupby("iteration")]
    masses = [(np.stack(each.first()).T @ (1 + each.size())) for each in rounds if len(each) == 7]
    assert len(masses) > 10 and set(log(run)["bytes"]) == {24}
    np.testing.assert_allclose(masses, np.tile([*x0.sum(axis=0), 7], (len(masses), 1)), rtol=1e-13)


def test_exact_push_methods_reach_the_optimum_where_others_get_a_note(study):
    given = {
        "topology": directed(GRAPH),
        "problem": full_quadratic()[0],
        "stop": {"error": 1e-14, "iterations": 900},
    }
    results = study(
        methods=[*PUSH[1:], {"type": "gradient_tracking", "alpha": 0.05}, NN], engine="array", **given
    )
    assert [run.status for run in results.runs] == ["converged", "converged", "completed", "completed"]
    assert results["NN-1"].summary["floor"] is None and "Push" not in results.said
    assert "tracking assumes a doubly stochastic W, but W's columns do not sum to 1" in results.said
    assert "NN-1 assumes a symmetric W" in results.said
    assert results.said.endswith("Methods that fit: gradient_push, push_diging, push_pull")


def test_what_is_assumed_is_held_against_the_weights_themselves(study):
    assert not study(topology=exponential(6)).said
    assert "NN-1 assumes a symmetric W" in study(topology=exponential(6), method=NN).said
    uneven = {"topology": irregular(), "weights": "uniform"}
    assert "DGD assumes" in study(**uneven).said and not study(method={"type": "admm", "c": 1}, **uneven).said
    assert not study(
        topology=directed(irregular()), weights="metropolis", method=ANN | {"signal": "tree"}
    ).said.count("assumes")


@pytest.mark.parametrize(
    ("attribute", "words"),
    [
        ("", "Mine does not say what it assumes"),
        ("assumes = 'convex costs'", "Mine does not say what it assumes"),
        ("assumes = ('symmetric', 'fixed')", "Mine assumes a symmetric W, but"),
        ("assumes = ('doubly stochastic',)", ""),
        ("assumes = (); needs = 3", ""),
    ],
)
def test_a_users_method_says_what_it_assumes(study, attribute, words):
    method = loop(EXCHANGE, REPORT, attributes=attribute)
    said = study(method=method, topology=RING).said
    assert words in said and bool(words) == ("Methods that fit: dgd," in said) == bool(said)
    assert not study(method=method).said


def test_a_node_knows_whom_it_hears_and_whom_it_sends_to(one):
    mine = program(
        """
        heard = yield node.exchange('v', {j: 10.0 * node.id + j for j in node.neighbours})
        assert all(heard[j] == 10 * j + node.id and j in heard for j in node.senders)
        assert node.self_weight == 1 / (1 + node.in_degree) == node.weight(node.senders[0])
        hears, reaches = (sum(2**j for j in nodes) for nodes in (node.senders, node.neighbours))
        yield node.report(np.array([hears, reaches, node.degree]))
        """
    )
    bits = 2 ** np.arange(7)
    expected = np.c_[bits @ ADJACENCY, ADJACENCY @ bits, ADJACENCY.sum(axis=1)]
    np.testing.assert_array_equal(iterates(one(method=mine, topology=directed(GRAPH))), expected)


def test_flooded_flags_reach_everyone(one):
    run = one(method=ANN | {"tol": 1e3}, topology=directed(GRAPH), iterations=100)
    events = run.events.to_pandas()
    assert run.status == "converged" and (events.groupby(["event", "stage"]).size() == 7).all()
    assert events.query("event == 'stage_started'").stage.max() == 2
    assert_books_balance(run)


LOSSY = {"loss": 0.1} | STALE


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"weights": "metropolis"}, "needs a way back for every link"),
        ({"weights": reference.uniform(np.roll(np.eye(5), 1, 1)).T}, "no link leads from j to i"),
        ({"links": {"overrides": [{"link": [1, 0], "latency": 1}]}}, "no link leads from node 1 to node 0"),
        ({"links": {"loss": 0.1}}, "loss is set on the link from 0 to 1, which has no way back"),
        ({"faults": [{"link": [2, 3], "down": [1, 2]}]}, "a fault takes down the link from 2 to 3"),
        ({"faults": [{"node": 1, "down": [1, 2]}]}, "a fault takes down the link from 0 to 1"),
        ({"links": LOSSY, "method": ANN}, r"needs acks .*every flag must arrive"),
        ({"links": LOSSY, "method": {"type": "lead", "alpha": 0.1}}, "every q must arrive"),
        ({"method": ANN | {"signal": "tree"}}, "signal: tree"),
        ({"method": NN | {"tol": 0.1, "signal": "tree"}}, "signal: tree"),
        ({"method": {"type": "gossip", "period": 1}}, "Gossip needs undirected links"),
        ({"method": NN | {"step": "theory"}}, "the theory does not apply"),
    ],
)
def test_what_cannot_work_is_refused(study, sections, words):
    with pytest.raises(InputError, match=words):
        study(topology=RING, **sections)


def test_loss_is_fine_where_acks_can_return_or_are_not_needed(one, study):
    graph, links = (
        directed(nx.DiGraph([(0, 1), (1, 0), (1, 2), (2, 0)])),
        {"overrides": [{"link": [0, 1], "loss": 0.4}]},
    )
    clean, lossy = one(topology=graph), one(topology=graph, links=links)
    assert lossy.nodes == clean.nodes and lossy.summary["repeats"]
    results = study(methods=PUSH, topology=RING, links=LOSSY)
    assert results.said.count("loses mass") == 3 and all(run.summary["stale"] for run in results.runs)
    ends = one(method=program(f"{EXCHANGE}\n{REPORT}"), topology=RING, links=LOSSY)
    assert (ends.status, ends.summary["signals"], ends.summary["acks"]) == ("converged", 5, 0)
    for line in ("yield node.exchange('x', x, reliable=True)", "yield node.send(node.neighbours[0], 'x')"):
        assert (
            "no way back for acks"
            in one(method=loop(line, REPORT), topology=RING, links=LOSSY).summary["note"]
        )


def test_a_rounded_w_is_mended_without_being_made_symmetric():
    np.savetxt("w.csv", W := some_weights(), "%.4f", ",")
    Path("net.txt").write_text(PLAIN["edges"](GRAPH))
    weights = build(topology={"file": "net.txt", "directed": True}, weights={"file": "w.csv"}).network.weights
    np.testing.assert_allclose(np.eye(7) - weights.laplacian, W, atol=2e-4)
    np.testing.assert_allclose(weights.laplacian.sum(axis=1), 0, atol=1e-15)


def test_check_gives_the_gap_and_the_diameter(cli, saved):
    def facts(**sections):
        return json.loads(cli("check", saved(**sections), "--json").out)

    ring, path = facts(topology=RING), facts(topology={"type": "path", "nodes": 9}, weights="max_degree")
    assert (ring["spectral_gap"], ring["diameter"]) == (pytest.approx(1 - np.cos(np.pi / 5)), 4)
    assert (path["spectral_gap"], path["diameter"]) == (pytest.approx(2 / 3 * (1 - np.cos(np.pi / 9))), 8)
    assert "spectral gap 0.191" in cli("check", saved(topology=RING)).out
    large = facts(topology=RING | {"nodes": 20_000})
    assert large["spectral_gap"] is large["diameter"] is facts(schedule="matching")["spectral_gap"] is None


def test_views_show_directions_and_a_stored_scenario_runs_again(study, cli):
    results = study(methods=[NN], topology=directed(nx.DiGraph([(0, 1), (1, 0), (1, 2), (2, 0)])))
    out = cli("links", results.path).out
    assert (out.count("one way"), out.count("both ways"), out.count("in-degree")) == (2, 2, 1)
    assert len(cli("log", results.path, "--link", 0, 2, "--format", "csv").out.splitlines()) == 1 + 20
    (arrows,) = (each for each in results.plot(kind="network").axes[0].collections if hasattr(each, "U"))
    assert arrows.get_array().tolist() == [20] * 4
    assert "does not apply" in cli("theory", results.path).err
    with pytest.warns(netsim.Note):
        assert (
            netsim.run(results.path / "scenario.yaml")
            .runs[0]
            .trace.to_pandas()
            .equals(results.runs[0].trace.to_pandas())
        )
