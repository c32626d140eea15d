"""What the trace measures beside the error, test data, and problems with no optimum."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from netsim import InputError
from tests.reference import iterates
from tests.support import DGD, EXCHANGE, STALE, build, irregular, logistic, loop, program

pytestmark = pytest.mark.filterwarnings("ignore::netsim.Note")


def test_gap_gradient_norm_and_the_saved_optimum(one):
    problem, costs = logistic()
    run = one(problem=problem, topology=irregular(), log={"metrics": "gradient_norm"})
    (best,), last, mean = run.optimum.to_pylist(), run.trace.to_pylist()[-1], iterates(run).mean(axis=0)
    x = np.array([best[f"x{k}"] for k in range(3)])
    assert np.abs(sum(costs.gradient(i, x) for i in range(7))).max() < 1e-13
    assert best["cost"] == pytest.approx(sum(costs.value(i, x) for i in range(7)), rel=1e-14)
    assert last["gap"] == last["cost"] - best["cost"] == run.summary["gap"]
    assert last["gradient_norm"] == pytest.approx(
        np.linalg.norm(sum(costs.gradient(i, mean) for i in range(7)))
    )
    assert one().trace.column_names[-4:] == ["consensus", "gap", "broadcast_bytes", "cost_evaluations"]


@pytest.mark.parametrize(("kind", "load"), [("logistic", load_breast_cancer), ("softmax", load_wine)])
def test_accuracy_and_test_loss_agree_with_scikit_learn(one, kind, load):
    X, X_test, y, y_test = train_test_split(*load(return_X_y=True), test_size=0.5, random_state=1)
    peer = make_pipeline(
        StandardScaler(), LogisticRegression(C=0.05, fit_intercept=False, solver="newton-cg", tol=1e-12)
    ).fit(X, y)
    data = {"X": X, "y": y, "standardize": True, "test": {"X": X_test, "y": y_test}}
    run = one(
        method={"type": "dqm", "c": 4},
        problem={"type": kind, "regularization": 20, "data": data},
        stop={"error": 1e-18},
        engine="array",
    )
    assert run.summary["accuracy"] == peer.score(X_test, y_test) < 1
    assert run.summary["test_loss"] == pytest.approx(log_loss(y_test, peer.predict_proba(X_test)), rel=1e-7)


def on_files(train, test, kind="least_squares", **options):
    Path("train.txt").write_text(train)
    Path("test.txt").write_text(test)
    data = {"file": "train.txt", "test": {"file": "test.txt"}, **options}
    return build(problem={"type": kind, "regularization": 1, "data": data}).objective


def test_test_data_never_leaks_into_means():
    objective = on_files("u,y\n1,1\n?,2\n3,3\n", "u,y\n100,0\n?,0\n", missing="mean", standardize=True)
    np.testing.assert_allclose(objective.total.U.ravel(), np.array([-1, 0, 1]) * 1.5**0.5)
    assert objective.metrics(np.ones(1)) == {"test_loss": pytest.approx(98**2 * 1.5 / 2 / 2)}


def test_a_share_is_held_out_at_random_before_standardizing():
    np.savez("d.npz", X=np.arange(50.0)[:, None] ** 2, y=np.arange(50.0))
    problem = {"type": "least_squares", "data": {"file": "d.npz", "test": "20%", "standardize": True}}
    first, second = (build(trial, problem=problem).objective for trial in (0, 1))
    held = np.setdiff1d(np.arange(50), first.total.v)
    assert len(held) == 10 and set(first.total.v) != set(second.total.v)
    assert (first.total.U.mean(), first.total.U.std()) == pytest.approx((0, 1))
    assert first.metrics(np.zeros(1))["test_loss"] == pytest.approx((held**2).mean() / 2)


def test_a_test_file_may_lack_a_category_or_the_last_index():
    objective = on_files(
        "u,colour,y\n1,red,1\n2,blue,0\n3,green,1\n", "u,colour,y\n1,red,5\n", categories="colour"
    )
    assert objective.metrics(np.array([1.0, 10, 100, 3]))["test_loss"] == 0.5
    objective = on_files("1 0:1 3:2\n0 1:1\n", "1 1:2\n0 2:1\n", "logistic")
    assert objective.metrics(np.array([0.0, 1, 0, 0]))["accuracy"] == 1


def test_categories_are_matched_with_no_header_too():
    train = "1,red,1\n2,blue,0\n3,red,1\n"
    assert on_files(train, "1,red,5\n", categories=2).metrics(np.array([1.0, 10, 3]))["test_loss"] == 0.5
    with pytest.raises(InputError, match="only one of them has column 2 = tan"):
        on_files(train, "1,red,5\n2,tan,1\n", categories=2)


def test_a_test_file_needs_no_column_of_nodes():
    train = "site,u,y\n" + "".join(f"{node},1,1\n" for node in range(6))
    objective = on_files(train, "u,y\n2,5\n", partition={"column": "site"})
    assert objective.metrics(np.ones(1))["test_loss"] == 4.5


@pytest.mark.parametrize(
    ("train", "test", "words"),
    [
        ("a,b,y\n1,2,0\n3,4,1\n", "a,y\n1,0\n", "has 1 feature, and the data 2"),
        ("a,b,y\n1,2,0\n3,4,1\n", "b,a,y\n1,2,0\n", "has its columns in another order"),
        ("a,b,y\n1,2,0\n3,4,1\n", "a,b,y\n1,2,-1\n", "classes that the data lacks: -1"),
        ("a,b,y\n1,2,0\n3,4,1\n", "a,b,y\n1,,1\n", "the test file, line 2"),
        ("1 1:1\n0 2:1\n", "1 3:1\n", "index 3 is outside 1 to 2; check `features`"),
    ],
)
def test_a_test_file_that_differs_is_refused(train, test, words):
    with pytest.raises(InputError, match=words):
        on_files(train, test, "logistic")


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"problem": logistic()[0] | {"optimum": "none"}, "stop": {"error": 0.1}}, "stop.error: needs x"),
        ({"log": {"metrics": ["accuracy"]}}, "accuracy needs data.test"),
        ({"log": {"metrics": ["gradient"]}}, "did you mean 'gradient_norm'"),
        (
            {"problem": logistic()[0] | {"data": logistic()[0]["data"] | {"test": 0.001}}},
            "leaves a side empty",
        ),
        ({"problem": logistic()[0] | {"data": logistic()[0]["data"] | {"test": 20}}}, "less than 1"),
    ],
)
def test_mistakes_are_refused(study, sections, words):
    with pytest.raises(InputError, match=words):
        study(**sections)


@pytest.mark.parametrize("more", [{}, {"engine": "array"}, {"links": STALE}])
def test_reported_numbers_become_columns(one, more):
    run = one(
        method=loop(EXCHANGE, "yield node.report(x, square=node.id**2, time=7, stale=node.now)"), **more
    )
    trace = run.trace.to_pandas()
    assert (
        list(trace.columns[-6:-2]) == ["gap", "square", "node_time", "node_stale"]
        and trace.iloc[0, -5:-2].isna().all()
    )
    assert trace.square[1:].tolist() == [55 / 6] * 10 and trace.node_stale[1:].tolist() == pytest.approx(
        trace.time[1:]
    )
    assert run.summary["node_time"] == 7


def test_a_name_may_come_late_and_from_some_nodes_only(one):
    late = "yield node.report(x, **({'late': node.id} if t == 5000 and node.id < 2 else {}))"
    run = one(method=program(f"for t in range(1, 6000):\n    {late}"), iterations=5001)
    assert run.trace.to_pandas().late.dropna().to_dict() == {5000: 0.5} and run.intact()


def test_a_metric_that_comes_now_and_then_has_a_curve_and_a_last_value(study):
    rarely = "yield node.report(x, **({'rare': t} if t % 4 == 1 else {}))"
    results = study(method=program(f"for t in range(1, 99):\n    {EXCHANGE}\n    {rarely}"))
    line = results.plot("iterations", "rare").axes[0].lines[0]
    assert line.get_xydata().tolist() == [[1, 1], [5, 5], [9, 9]] and results.runs[0].summary["rare"] == 9


def test_slips_in_reported_numbers(one):
    assert (
        "one real number for 'g', not shape (3,)"
        in one(method=loop("yield node.report(x, g=x)")).summary["note"]
    )
    with pytest.raises(InputError, match="other results on the array engine"):
        one(method=loop("yield node.report(x, g=np.linalg.norm(node.cost.gradient(x)))"), engine="array")


WAVES = """
import numpy as np
from agents import Cost, Problem

class Wave(Cost):
    def __init__(self, shift): self.shift = shift
    def value(self, x): return np.cos(x + self.shift).sum()
    def gradient(self, x): return -np.sin(x + self.shift)

class Waves(Problem):
    def cost(self, node, n, rng): return Wave(1 + node / 10)
    def metrics(self, x):
        open("calls", "a").write(".")
        return {"first": x[0], "cost": 1, HOSTILE: 2 * x[0]}
"""
HOSTILE = '=$a/"b",<i>$'


def waves(old="", new=""):
    Path("waves.py").write_text(WAVES.replace("HOSTILE", repr(HOSTILE)).replace(old, new))
    return {"type": "waves.py:Waves", "dimension": 2, "optimum": "none"}


def test_a_problems_metrics_are_taken_only_for_rows_that_are_kept(one):
    run = one(problem=waves(), iterations=305, log={"every": 100})
    last = run.trace.to_pylist()[-1]
    assert (last["first"], last["problem_cost"], last[HOSTILE]) == pytest.approx(
        (x := iterates(run)[:, 0].mean(), 1, 2 * x)
    )
    assert len(Path("calls").read_text()) == 1 + len(run.trace) == 6
    assert pd.read_csv(run.path / "trace.csv").columns[-3] == f"'{HOSTILE}"


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("def metrics(self, x)", "def metrics(self)", True),
        ("def metrics", "metrics: int = 3\n    def other", False),
    ],
)
def test_a_metrics_that_means_something_else_changes_nothing(study, old, new, said):
    results = study(problem=waves(old, new))
    assert (
        results.runs[0].trace.column_names[-3] == "gap"
        and ("leaves out Waves.metrics" in results.said) == said
    )


def test_metrics_that_fail_at_some_points_leave_cells_empty(one):
    run = one(problem=waves('open("calls", "a").write(".")', "1 / float(x[0] - 1)"), x0=1)
    assert run.status == "completed" and "ZeroDivisionError" in run.summary["note"]
    assert [cell is None for cell in run.trace["first"].to_pylist()] == [True] + [False] * 10


def test_with_no_optimum_tables_and_plots_lead_with_the_cost(cli, saved):
    file = saved(problem=waves(), methods=[DGD | {"alpha": [0.001, 0.1, 0.01]}], iterations=50)
    status, out, _ = cli("run", file, "--out", "o", "--best")
    assert status == 0 and out.split()[:4] == ["method", "status", "cost", "first"] and "alpha=0.1)" in out
    trace = pd.read_csv("o/runs/001-dgd-alpha-0.1/trace.csv", keep_default_na=False)
    assert (
        set(trace.error) == set(trace.gap) == {""}
        and not Path("o/runs/001-dgd-alpha-0.1/optimum.csv").exists()
    )
    assert {"cost-exchanges-best.png", "first-exchanges-best.png"} <= {
        path.name for path in Path("o/plots").iterdir()
    }
    assert Path(cli("plot", "o", "--y", HOSTILE).out.strip()).parent == Path("o/plots")
    assert "optimum: none" in cli("table", "o", "--target", 0.1).err and cli("report", "o").status == 0


def test_divergence_shows_with_no_optimum(one):
    run = one(
        method=DGD | {"alpha": 5},
        problem={"type": "quadratic", "dimension": 2, "xi": 1, "optimum": "none"},
        iterations=99,
    )
    assert (run.status, run.summary["error"]) == ("diverged", None)


def test_a_table_takes_any_column_of_the_trace(study, cli):
    results = study(stop={"iterations": 200})
    trace = results.runs[0].trace.to_pandas()

    def table(*options):
        header, row = cli(
            "table", results.path, "--format", "csv", "--y", "gap", "--y", "consensus", *options
        ).out.splitlines()
        return [
            float(dict(zip(header.split(","), row.split(","), strict=True))[name])
            for name in ("gap", "consensus")
        ]

    assert table() == trace[["gap", "consensus"]].iloc[-1].tolist()
    assert table("--target", 0.5) == trace.query("error < 0.5")[["gap", "consensus"]].iloc[0].tolist()
    assert "needs data.test" in cli("table", results.path, "--y", "accuracy").err
