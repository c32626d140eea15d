"""Functions in `log.metrics`."""

from pathlib import Path

import numpy as np
import pytest

import netsim
from netsim import InputError
from tests.reference import iterates
from tests.support import DGD, EXCHANGE, loop

pytestmark = pytest.mark.filterwarnings("ignore::netsim.Note")
SOURCE = """
import numpy as np

def worst(state):
    return ((state.x - state.optimum) ** 2).sum(axis=1).max()

def several(state):
    return {"when": state.time, "row": state.iteration, "nodes": len(state.x)}

def fragile(state):
    return 1 / (state.iteration - 6)

def meddling(state):
    state.x[0] = 0

def error(state):
    return 7

def vector(state):
    return state.x[0]

def silent(state):
    pass

def two(x, t):
    return 0

LIMIT = 3
"""


@pytest.fixture(autouse=True)
def _the_file(_in_a_scratch_folder):
    Path("m.py").write_text(SOURCE)


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_a_function_sees_each_kept_row(one, engine):
    run = one(log={"metrics": ["m.py:worst", "m.py:several"], "every": 4}, engine=engine)
    trace = run.trace.to_pandas()
    assert trace.row.tolist() == [0, 4, 8, 10] and trace.when.equals(trace.time) and set(trace.nodes) == {6}
    optimum = run.optimum.to_pandas().filter(like="x").to_numpy()
    assert run.summary["worst"] == trace.worst.iloc[-1] == ((iterates(run) - optimum) ** 2).sum(axis=1).max()


def test_it_travels_with_the_results_and_can_be_the_target(study):
    given = {"log": {"metrics": "m.py:worst"}, "stop": {"below": {"worst": 0.05}, "iterations": 100}}
    results = study(method={"type": "extra", "alpha": "tune"}, workers=2, engine="array", **given)
    Path("m.py").unlink()
    (run,) = netsim.run(results.path / "scenario.yaml", "again", engine="array").runs
    assert run.trace == results.runs[0].trace and run.summary["held"]
    assert run.trace["worst"][-1].as_py() < 0.05 <= run.trace["worst"][-2].as_py()


def test_it_can_be_handed_over_from_python(study):
    def spread(state):
        return np.ptp(state.x)

    results = study(log={"metrics": [spread]}, methods=[DGD, DGD | {"alpha": 0.01}], workers=2)
    assert results.runs[0].summary["spread"] == np.ptp(iterates(results.runs[0]))
    assert "def spread(state)" in (results.path / "inputs/spread.py").read_text()
    with pytest.raises(InputError, match="write it with def"):
        study(log={"metrics": [lambda state: 0]})


@pytest.mark.parametrize(("name", "words"), [("fragile", "6: ZeroDivisionError"), ("meddling", "read-only")])
def test_its_exception_fails_the_run_with_the_users_traceback(one, name, words):
    run = one(log={"metrics": f"m.py:{name}"})
    note = run.summary["note"]
    assert run.status == "failed" and words in note and f"in {name}" in note and "measures.py" not in note


def test_an_exception_past_the_last_row_fails_nothing(one):
    run = one(log={"metrics": "m.py:fragile"}, stop={"below": {"fragile": -0.4}})
    assert (run.status, run.summary["iterations"], run.summary["fragile"]) == ("converged", 4, -0.5)


def test_a_name_that_is_taken_gets_a_prefix_and_a_note(study):
    results = study(log={"metrics": "m.py:error"})
    assert results.runs[0].summary["metric_error"] == 7 and "has the column metric_error" in results.said


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        ("m.py", "name the function too"),
        ("n.py:worst", "there is no file"),
        ("m.py:wrost", "did you mean 'worst'"),
        ("m.py:LIMIT", "must be a function"),
        ("m.py:two", r"must take one argument.*\(x, t\)"),
        ("m.py:vector", r"one real number.*not shape \(3,\)"),
        ("m.py:silent", "not None"),
    ],
)
def test_a_bad_one_is_refused_before_anything_runs(study, reference, words):
    with pytest.raises(InputError, match=f"log.metrics.*{words}"):
        study(log={"metrics": [reference]})
    assert not list(Path().glob("out*"))


@pytest.mark.parametrize("late", [0, 5000])
def test_a_users_column_keeps_a_name_that_netsim_took_later(one, late):
    report = f"yield node.report(x, **(dict(broadcast_bytes=1, held=2) if node.now > {late / 1e3} else {{}}))"
    mine = loop(EXCHANGE, report, attributes="cost_evaluations: int = 3")
    run = one(method=mine, iterations=late + 2, engine="array")
    own = {"broadcast_bytes": 1, "netsim_broadcast_bytes": 6 * 24 * (late + 2)}
    assert (own | {"cost_evaluations": 0}).items() <= run.trace.to_pylist()[-1].items()
    assert (own | {"held": 2, "netsim_held": None, "cost_evaluations": 3}).items() <= run.summary.items()
    assert run.trace["netsim_broadcast_bytes"][1].as_py() == 6 * 24
