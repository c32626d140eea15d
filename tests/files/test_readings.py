"""Graph files that could be read in several ways read right, or are refused with an option that works."""

import random
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

from netsim import InputError
from tests.files.test_graphs import named_edges, pairs, read
from tests.support import build, cycle, irregular


def weights(topology, name="weight"):
    ends = ("".join(sorted(topology.names[i] for i in edge)) for edge in topology.edges)
    return dict(zip(ends, topology.attributes[name].tolist(), strict=True))


def matrix(graph, order):
    return [[int(graph.has_edge(i, j)) for j in order] for i in order]


def named_matrix(graph, dice):
    rows, columns = (dice.sample(list(graph), len(graph)) for _ in range(2))
    return [["node", *columns], *([i, *(int(graph.has_edge(i, j)) for j in columns)] for i in rows)]


def edges(graph, dice):
    return dice.sample([dice.sample(edge, 2) for edge in graph.edges], graph.size())


FORMS = {
    "edges": edges,
    "weighted edges": lambda g, dice: [[*edge, dice.randint(1, 9)] for edge in edges(g, dice)],
    "n above": lambda g, dice: [[len(g)], *edges(g, dice)],
    "n m above": lambda g, dice: [[len(g), g.size()], *edges(g, dice)],
    "n n m above": lambda g, dice: [[len(g), len(g), g.size()], *edges(g, dice)],
    "n m above weighted": lambda g, dice: [[len(g), g.size()], *([*edge, 7] for edge in edges(g, dice))],
    "n m above both ways": lambda g, _: [[len(g), g.size()], *g.to_directed().edges],
    "nodes then edges": lambda g, dice: [[len(g), g.size()], *([i, 70, 2 * i] for i in g), *edges(g, dice)],
    "mutual lists": lambda g, dice: dice.sample([[i, *g[i]] for i in g], len(g)),
    "n above lists": lambda g, _: [[len(g)], *([i, *g[i]] for i in g)],
    "metis": lambda g, _: [[len(g), g.size()], *([j + 1 - min(g) for j in g[i]] for i in sorted(g))],
    "matrix": lambda g, _: matrix(g, sorted(g)),
    "n above a matrix": lambda g, _: [[len(g)], *matrix(g, sorted(g))],
    "numbers above a matrix": lambda g, dice: [order := dice.sample(list(g), len(g)), *matrix(g, order)],
    "named matrix": named_matrix,
    "time first": lambda g, dice: [["time", "p", "q"], *([dice.randint(1, 9), *e] for e in edges(g, dice))],
}


def every_reading(text, **options):
    """The graph; or if it is refused, that of each option which the refusal names."""
    try:
        topology, _ = read(text, **options)
    except InputError as error:
        remedies = re.findall(r"add (\w+: [^;)]+)\)", str(error))
        assert len(remedies) > 1 or "disconnected" in str(error), error
        more = [yaml.safe_load(f"{{{remedy.replace(' and ', ', ')}}}") for remedy in remedies]
        assert all(options | each != options for each in more), error
        return [graph for each in more for graph in every_reading(text, **options | each)]
    return [(topology.n, pairs(*topology.edges.tolist()))]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("first", [0, 1])
@given(
    n=st.integers(3, 9),
    seed=st.integers(0, 999),
    ring=st.booleans(),
    delimiter=st.sampled_from([" ", "\t", ",", ", ", " , ", "; "]),
)
def test_random_graphs_read_right_or_are_refused_as_ambiguous(form, first, n, seed, ring, delimiter):
    graph = nx.cycle_graph(n) if ring else irregular(n, seed)
    rows = FORMS[form](nx.relabel_nodes(graph, lambda i: i + first), random.Random(seed))
    text = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
    assert (n, pairs(*graph.edges)) in every_reading(text), text


@pytest.mark.parametrize(
    ("content", "found"),
    [
        ("% bip unweighted\n1 1\n1 2\n", [("left 1", "right 1"), ("left 1", "right 2")]),
        ("time,sender,receiver\n1,1,2\n1,2,3\n", ["12", "23"]),
        ("step,From_Bus,To_Bus\n1,1,2\n1,2,3\n", ["12", "23"]),
        ("0: 1, 2\n1: 0\n2: 0\n", ["01", "02"]),
        (
            "New York,Boston,Troy\nBoston,New York\nTroy,New York\n",
            [("New York", "Boston"), ("New York", "Troy")],
        ),
        ("1 No 1\n2 Two\n3\n#\n1 2\n2 3\n", [("No 1", "Two"), ("Two", "3")]),
        ('% x\n*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Arcslist\n1 2 3\n', ["ab", "ac"]),
        ("*vertices 3\n*arcs\n1 2 5\n*edges\n2 3\n", ["12", "23"]),
        ("*Vertices 3 1\n*Matrix\n1 1\n", ["12", "13"]),
        ("4\n3\n0 1\n1 2\n2 3\n", ["01", "12", "23"]),
        ("s,t,u,v\n0,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n", ["st", "tu", "uv"]),
        ("(0, 0) (0, 1) (1, 0)\n(0, 1)\n(1, 0)\n", [("(0, 0)", "(0, 1)"), ("(0, 0)", "(1, 0)")]),
        ("10 20 30 40\n20 30 40 10\n.5 1 2 3\n", [("10", "20"), ("20", "30"), ("30", "40"), ("10", "40")]),
        ("*Vertices 3\n*Matrix\n0 1 0\n1 0 1\n0 1 0\n", ["12", "23"]),
        ("4 3\n0\t70\t20\n1\t9\t4\n2\t3\t8\n3\t6\t1\n0\t1\t28\n1\t2\t95\n2\t3\t9\n", ["01", "12", "23"]),
    ],
)
def test_files_that_only_one_reading_fits(content, found):
    assert named_edges(read(content)[0]) == pairs(*found)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            "0 1 3\n1 0 2\n2 1 3\n3 2 0\n",
            "4 nodes and 3 edges; add format: edges.*4 edges; add format: adjlist",
        ),
        ("0 1 2\n1 0 3\n2 4 0\n", "format: adjacency"),
        ("1700 1 2\n1701 2 3\n1702 3 1\n1703 3 4\n", r"column 2 and column 3 \(add ends: \[2, 3\]\)"),
        ("start,end,from,to\n1,2,5,6\n2,3,6,7\n3,4,7,5\n", r"ends: \[3, 4\]"),
        (",A,B,C\nA,0,1,1\nB,1,0,1\nD,1,1,0\n", r"different names \(C, D\)"),
        ("6 3\n1 2 5\n2 3 5\n3 1 5\n", "disconnected"),
        ("time_s,p,q\n0,1,2\n0,2,3\n1,3,0\n", r"ends: \[2, 3\]"),
        ("zeit,n1,n2\n0,1,2\n0,2,3\n1,3,0\n", r"ends: \[2, 3\]"),
        ("start,end,node_a,node_b\n1,2,5,6\n2,3,6,7\n", r"ends: \[3, 4\]"),
        ("node1,node2,node3\n0,1,1\n1,0,1\n1,1,0\n", "format: adjacency"),
        ("# a\nb 1\nc 2\n# b\nc 3\n", "LGL"),
        ("\n".join(nx.generate_multiline_adjlist(nx.cycle_graph(5))), "multi-line"),
        ("9\n0 1\n1 2\n2 0\n", "line 1"),
        ("0 1 3\n1 2\n2 3\n3 0\n", "format: adjlist"),
        ("/* a\nring */ // of\nstrict graph G\n{ a -- b }", "DOT"),
        (" 01/01/20 TEST\nBUS DATA FOLLOWS 3 ITEMS\n 1 2 3\n", "IEEE CDF"),
        ("function mpc = case3\nmpc.version = '2';\n", "MATPOWER"),
        ("NAME: t\nNODE_COORD_SECTION\n1 5 6\n2 6 7\nEOF\n", "TSPLIB"),
        ("dl n=3\nformat = edgelist1\ndata:\n1 2\n2 3\n", "UCINET"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (b"\x80\x04\x95\0", "pickle"),
        (b"MATLAB 7.3 MAT-file".ljust(126) + b"IM", "'-v7'"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_rivals_and_other_formats_are_named(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_matrix_is_matched_by_its_names():
    topology, _ = read("Source,A,B,C\nC,20,40,\nA,,10,20\nB,10,-,40\n")
    assert weights(topology) == {"AB": 10, "AC": 20, "BC": 40}
    assert weights(read('"","X1","X2","X3"\n"3",2,4,0\n"1",0,1,2\n"2",1,0,4\n')[0]) == {
        "12": 1,
        "13": 2,
        "23": 4,
    }


def test_arrays_of_edges_in_either_shape():
    ring = np.array(nx.cycle_graph(5).edges)
    for array in (ring, ring.T):
        np.save("e.npy", array)
        assert pairs(*build(topology={"file": "e.npy"}).network.topology.edges.tolist()) == pairs(
            *ring.tolist()
        )
    with pytest.raises(InputError, match=r"ends: \[1, 2\].*format: edge_index"):
        build(topology={"file": "e.npy", "format": "edges"})


def test_matlab_files():
    A = nx.to_numpy_array(nx.path_graph(3))
    for content, options in [
        ({"A": A, "n": 3}, {}),
        ({"Problem": {"A": sparse.csc_array(A), "name": "path"}}, {}),
        ({"A": A, "a": 1 - np.eye(3)}, {"variable": "A"}),
    ]:
        savemat("g.mat", content)
        assert named_edges(build(topology={"file": "g.mat", **options}).network.topology) == pairs("01", "12")
    with pytest.raises(InputError, match="name one under `variable`"):
        build(topology={"file": "g.mat"})
    with pytest.raises(InputError, match="remove `variable`"):
        read("a b\n", variable="A")


def graphml(keys, body, default="undirected"):
    nodes = '<node id="a"/><node id="c"/>'
    return read(f'<graphml>{keys}<graph edgedefault="{default}">{nodes}{body}</graph></graphml>')


def test_graphml_as_its_specification_has_it():
    inner = '<graph><node id="b::0"><data key="label">z</data></node><edge source="b::0" target="c"/></graph>'
    edges = '<edge source="b" target="a" directed="true"><data key="d">5</data></edge>'
    edges += '<edge source="a" target="b"><data key="d">99</data></edge><edge source="b" target="c"/>'
    keys = '<key id="label" for="node"/><key id="d" for="all" attr.name="ms"><default>40</default></key>'
    topology, notes = graphml(keys, f'<node id="b">{inner}</node>{edges}')
    assert weights(topology, "ms") == {"ab": 5, "bc": 40, "cz": 40} and "ignored the directions" in notes
    with pytest.raises(InputError, match="hyperedge"):
        graphml("", '<hyperedge><endpoint node="a"/><endpoint node="c"/></hyperedge>')


def test_gexf_and_pajek_keep_labels_places_and_the_first_value():
    graph = nx.MultiDiGraph(
        [("b", "a", {"weight": 5.0}), ("a", "b", {"weight": 9.0}), ("b", "c", {"weight": 7.0})]
    )
    for place, node in enumerate(graph):
        graph.nodes[node].update(x=float(place), y=1.0, viz={"position": {"x": place, "y": 1, "z": 0}})
    with pytest.warns(UserWarning, match="not processed"):
        pajek = "\n".join(nx.generate_pajek(graph))
    for text in ("\n".join(nx.generate_gexf(graph)), pajek):
        topology, _ = read(text)
        assert weights(topology) == {"ab": 5, "bc": 7} and topology.positions[2].tolist() == [2, 1]


def test_gml_keeps_an_ampersand_that_starts_no_entity():
    nodes = 'node [ id 0 label "R&notes" ] node [ id 1 label "&micro lab &amp; &#252;&uuml;" ]'
    assert read(f"graph [ {nodes} edge [ source 0 target 1 ] ]")[0].names == ["R&notes", "&micro lab & üü"]


@pytest.mark.parametrize(
    "content",
    [
        'graph [ node [id 0] node [id 1] node [id 2] edge [source 0 target 1 t "10 ms"] '
        'edge [source 1 target 2 t "500us"] ]',
        "from,to,t\n0,1,10 ms\n1,2,0.5 ms\n",
    ],
)
def test_attributes_may_bring_their_units(content):
    Path("g").write_text(content)
    for given_unit in ({}, {"unit": "s"}):
        links = build(
            topology={"file": "g"}, links={"latency": {"attribute": "t", **given_unit}}
        ).network.links
        assert links.latency.tolist() == [10e6, 10e6, 0.5e6, 0.5e6]
    with pytest.raises(InputError, match="which does not fit"):
        build(topology={"file": "g"}, links={"bandwidth": {"attribute": "t"}})


@pytest.mark.parametrize(
    "header", ["station,lat_wgs84,lon_wgs84", "id,GPS Latitude,GPS Longitude", "n,siteLat,siteLng"]
)
def test_degrees_are_known_by_a_word_of_their_heading(header):
    rows = "".join(f"{name},50,{4 * place}\n" for place, name in enumerate("ABCD"))
    assert len(read(f"{header}\n{rows}", key="positions", radius=400)[0].edges) == 3  # 286 km apart
    assert "head them lat and lon" in read(f"Ort,Breite,Länge\n{rows}", key="positions", radius=400)[1]


def test_topohub_coordinates_that_are_not_degrees():
    def by_distance(name):
        return build(topology={"type": "topohub", "name": name}, links={"latency": "distance"})

    network = by_distance("gabriel/25/0").network
    km = network.topology.attributes["dist"][network.topology.links[2]]
    np.testing.assert_allclose(network.links.latency / 1e9, km / (2 / 3 * 299_792.458), rtol=2e-3)
    for name, drawn in [("india35", True), ("atlanta", True), ("germany50", False)]:
        assert ("not degrees" in " ".join(by_distance(f"sndlib/{name}").notes)) == drawn


RING = (np.eye(4) + np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)) / 3


def table(W, cell=repr, delimiter=" "):
    return "".join(delimiter.join(map(cell, row)) + "\n" for row in W.tolist())


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        (table(RING, "{:.7e}".format), {}, "look rounded"),
        (table(RING, "{:.4f}".format), {}, "look rounded"),
        (table(RING.astype(np.float32)), {}, "look rounded"),
        (table(RING - 3e-17), {}, "took 4 entries of W for 0"),
        (table(RING, lambda w: "1/3" if w else "0"), {}, ""),
        ("0,1,2,3\n" + table(RING, delimiter=","), {}, ""),
        ("4\n" + table(RING, delimiter=", "), {}, "counts the rows"),
        ("7 7 7 7\n" + table(RING), {"header": True}, "taken in node order"),
        (table(RING, delimiter=":"), {"delimiter": ":"}, ""),
    ],
    ids=range(9),
)
def test_w_as_people_save_it(content, options, said):
    Path("W").write_text(content)
    instance = build(topology=cycle(4), weights={"file": "W", **options})
    np.testing.assert_allclose(np.eye(4) - instance.network.weights.laplacian.toarray(), RING, atol=1e-15)
    assert said in " ".join(instance.notes) if said else not instance.notes


def test_x0_as_pandas_saves_it():
    x0 = np.arange(18).reshape(6, 3) / 4
    pd.DataFrame(x0).to_csv("x0.csv")
    assert build(x0={"file": "x0.csv"}).x0.tolist() == x0.tolist()


def test_w_is_matched_to_the_nodes_by_its_names():
    Path("g").write_text("a b\nb c\n")
    Path("W").write_text(",c,a,b\nb,.4,.1,.5\nc,.6,0,.4\na,0,.9,.1\n")
    assert build(topology={"file": "g"}, weights={"file": "W"}).network.weights.own.tolist() == [
        0.9,
        0.5,
        0.6,
    ]
    Path("W").write_text(table(RING, "{:.2f}".format))
    with pytest.raises(InputError, match=r"sums to 0\.99,"):
        build(topology=cycle(4), weights={"file": "W"})
