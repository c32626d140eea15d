"""Users' classes: their files, their state, and what `resume` makes of a change."""

import linecache
import shutil
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim import InputError
from tests.reference import iterates
from tests.support import REPORT, loop, program, scenario

pytestmark = pytest.mark.filterwarnings("ignore::netsim.Note")

PROBLEM = """
import numpy as np
from agents import Cost, Problem
draws, SEED = np.random.default_rng(0), np.random.randint(10**9)

class Square(Cost):
    def __init__(self, centre): self.centre = centre
    def value(self, x): return ((x - self.centre) ** 2).sum() / 2
    def gradient(self, x): return x - self.centre

class Mine(Problem):
    dimension: int = 2
    def cost(self, node, n, rng): return Square(SOURCE.normal(size=2))
"""


@pytest.mark.parametrize("source", ["draws", "np.random", "np.random.default_rng(SEED + node)"])
def test_a_problem_must_give_the_same_costs_each_time(one, source):
    Path("p.py").write_text(PROBLEM.replace("SOURCE", source))
    with pytest.raises(InputError, match="Draw only from its argument `rng`"):
        one(problem={"type": "p.py:Mine"})
    Path("p.py").write_text(PROBLEM.replace("SOURCE", "np.random.default_rng(node)"))
    assert one(problem={"type": "p.py:Mine"}).status == "completed"


@pytest.mark.parametrize(
    ("attribute", "change"),
    [
        ("past = []", "self.past.append(1); count = len(self.past)"),
        ("past = {'a': []}", "self.past['a'].append(1); count = len(self.past['a'])"),
        ("past = np.zeros(1)", "self.past += 1; count = self.past[0]"),
    ],
)
def test_each_node_has_its_own_class_attributes(study, attribute, change):
    results = study(method=program(f"{change}\nyield node.report(x + count)", attribute), trials=2)
    assert all((iterates(run) == 1).all() for run in results.runs) and "share" not in results.said


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ("Mine.past.append(1)", "Mine.past"),
        ("type(self).count += 1", "Mine.count"),
        ("np.random.rand()", "np.random"),
    ],
)
def test_state_that_is_still_shared_gets_a_note(study, change, name):
    said = study(method=program(f"{change}\n{REPORT}", "past, count = [], 0")).said
    assert f"the run changed {name}, which all nodes and runs share" in said


def test_a_parameter_with_no_annotation_says_what_to_write(one):
    with pytest.raises(InputError, match=r"methods\.0\.alpha: .* write `alpha: float = 0\.1`"):
        one(method=loop(REPORT, attributes="alpha = 0.1") | {"alpha": 0.2})


def files(folder, value):
    for name, text in {
        "mine.py": "from agents import Method\nimport helper\nfrom parts.deep import scale\n"
        "class Mine(Method):\n    def run(self, node):\n        from late import three\n"
        "        yield node.report(node.x0 + scale(helper.VALUE) * three)",
        "helper.py": f"import json\nVALUE = json.loads('{value}')",
        "late.py": "three = 3",
        "json.py": "raise RuntimeError('the installed one wins')",
        "unused.py": "",
        "parts/__init__.py": "from . import other",
        "parts/other.py": "two = 2",
        "parts/deep.py": "from .other import two\ndef scale(value): return two * value",
    }.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)
    return {"type": f"{folder}/mine.py:Mine"}


def test_files_beside_a_method_travel_with_it(study):
    results = study(method=files("code", 5), trials=2, workers=2)
    assert all((iterates(run) == 30).all() for run in results.runs) and "helper" not in sys.modules
    kept = {path.relative_to(results.path / "inputs").as_posix() for path in results.path.rglob("*.py")}
    assert kept == {"mine.py", "helper.py", "late.py", "parts/__init__.py", "parts/other.py", "parts/deep.py"}
    edited = scenario(files("code", 7), trials=2)
    with pytest.raises(InputError, match=r"has changed: helper\.py"):
        netsim.run(edited, results.path, resume=True)
    assert (iterates(netsim.run(edited).runs[0]) == 42).all()
    with pytest.raises(InputError, match="are both imported as helper"):
        study(methods=[files("code", 1), files("more", 2) | {"label": "other"}])
    shutil.rmtree("code")
    assert (iterates(netsim.run(results.path / "scenario.yaml").runs[0]) == 30).all()


CELL = """
import functools
from agents import Method
RATE = 0.5
TABLE = {"a": [1]}

def moved(x):
    return x + RATE * TABLE["a"][0]

moved = functools.partial(moved)

class Mine(Method):
    alpha: float = 1.0

    def run(self, node):
        yield node.report(self.alpha * moved(node.x0))
"""


def in_a_notebook(cell, with_source):
    """As IPython runs a cell: in `__main__`, with its text known only to linecache."""
    name, space = f"<cell-{hash((cell, with_source))}>", {"__name__": "__main__"}
    if with_source:
        linecache.cache[name] = len(cell), None, cell.splitlines(keepends=True), name
    exec(compile(cell, name, "exec"), space)
    return scenario({"type": space["Mine"]}, trials=2)


@pytest.mark.parametrize("with_source", [True, False])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("RATE = 0.5", "RATE = 0.25"),
        ("[1]", "[2]"),
        ("x + RATE", "x - RATE"),
        ("alpha * moved", "alpha + moved"),
    ],
)
def test_resume_refuses_a_class_that_has_changed(with_source, old, new):
    results = netsim.run(in_a_notebook(CELL, with_source), "o")
    assert ("self.alpha * moved" in Path("o/inputs/Mine.py").read_text()) == with_source
    shutil.rmtree(results.runs[1].path)
    with pytest.raises(InputError, match=r"cannot resume o: .* has changed"):
        netsim.run(in_a_notebook(CELL.replace(old, new), with_source), "o", resume=True)
    assert (
        len(
            netsim.run(
                in_a_notebook("# a comment\nx0 = alpha = 7\n" + CELL, with_source), "o", resume=True
            ).runs
        )
        == 2
    )


def test_a_default_that_is_set_anew_is_used():
    given = in_a_notebook(CELL, True)
    netsim.run(given)
    given["methods"][0]["type"].alpha = 4.0
    assert (iterates(netsim.run(given).runs[0]) == 2).all()


def test_a_graph_whose_nodes_were_added_out_of_order_gets_a_note(study):
    results = study(topology=nx.Graph([(2, 0), (0, 1)]), x0=np.eye(3), iterations=0)
    assert "nodelist=sorted(G)" in results.said and results.runs[0].nodes["degree"].to_pylist() == [2, 1, 1]
    assert not study(topology=nx.path_graph(3)).said and not study(topology=nx.Graph(["ba", "ac"])).said
