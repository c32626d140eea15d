"""Minibatches, decaying steps, and who gets which samples."""

from pathlib import Path

import numpy as np
import pytest

from netsim import InputError
from tests.reference import iterates
from tests.support import DGD, EXCHANGE, NN, REPORT, build, cycle, irregular, logistic, loop, model, program

pytestmark = pytest.mark.filterwarnings("ignore::netsim.Note")
PROBLEM, COSTS = logistic()
"""Three nodes have 6 samples, and four have 5."""
GIVEN = {"topology": irregular(), "x0": 0.3}


def gradients(one, problem, call, count):
    """Each node's mean of that many, and the run."""
    run = one(
        method=program(f"yield node.report(sum({call} for _ in range({count})) / {count})"),
        problem=problem,
        **GIVEN,
    )
    return iterates(run), run


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["logistic", "least_squares", "softmax"])
def test_the_mean_of_many_minibatch_gradients_is_the_full_one(one, kind):
    problem, call = PROBLEM | {"type": kind}, "node.cost.gradient(x)"
    full, single, many = (
        gradients(one, problem | more, call, count)[0]
        for more, count in [({}, 1), ({"batch": 2}, 1), ({"batch": 2}, 1500)]
    )
    assert np.linalg.norm(many - full) < 3 * np.linalg.norm(single - full) / 1500**0.5


def test_gradients_of_given_samples_average_to_the_full_one_exactly(one):
    call = "sum(node.cost.gradient(x, samples=[k]) for k in range(node.cost.samples)) / node.cost.samples"
    means, run = gradients(one, PROBLEM, call, 1)
    np.testing.assert_allclose(means, [COSTS.gradient(i, np.full(3, 0.3)) for i in range(7)], atol=1e-14)
    assert run.trace["gradients"][-1].as_py() == pytest.approx(1)


@pytest.mark.parametrize("engine", ["simpy", "array"])
@pytest.mark.parametrize("batch", [6, 1000])
def test_a_full_batch_changes_nothing(one, batch, engine):
    plain, batched = (
        one(problem=problem, engine=engine, **GIVEN) for problem in (PROBLEM, PROBLEM | {"batch": batch})
    )
    assert batched.nodes == plain.nodes and batched.trace.to_pandas().equals(plain.trace.to_pandas())


@pytest.mark.parametrize(
    "more", [{"batch": 2}, {"batch": 5}, {"batch": 3, "l1": 1}, {"batch": 2, "type": "softmax"}]
)
def test_the_engines_draw_alike_and_charge_the_share_used(one, more):
    runs = [
        one(problem=PROBLEM | more, compute={"gradient": "30 ms"}, engine=engine, **GIVEN)
        for engine in ("simpy", "array")
    ]
    np.testing.assert_allclose(*map(iterates, runs), atol=1e-13)
    shares = more["batch"] / np.array([6, 6, 6, 5, 5, 5, 5])
    for run in runs:
        assert run.trace["gradients"][-1].as_py() == pytest.approx(10 * shares.mean())
        assert run.summary["time"] == pytest.approx(10 * (0.001 + 0.03 * shares.max()))
    assert (
        np.abs(iterates(runs[0]) - iterates(one(problem=PROBLEM | more | {"batch": 9}, **GIVEN))).max() > 1e-3
    )


def test_a_random_compute_time_is_shared_too(one):
    given = {"topology": cycle(1), "compute": {"gradient": {"exponential": "1 ms"}}}
    full, half = (one(problem=PROBLEM | {"batch": batch}, **given).summary["time"] for batch in (38, 19))
    assert half == pytest.approx(full / 2)


def test_a_method_that_never_draws_gets_a_note(study):
    results = study(methods=[{"type": "admm", "c": 1}, NN], problem=PROBLEM | {"batch": 2}, **GIVEN)
    assert ["had no effect" in run.summary["note"] for run in results.runs] == [True, False]


@pytest.mark.parametrize(
    ("samples", "words"),
    [("[0, 6]", "from 0 to 6"), ("[-1]", "from -1"), ("[]", "one or more"), ("[0.5]", "whole")],
)
def test_wrong_indices_fail_the_run(one, samples, words):
    assert words in gradients(one, PROBLEM, f"node.cost.gradient(x, samples={samples})", 1)[1].summary["note"]


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_decay_divides_the_step(study, engine):
    m = model(irregular(), COSTS)
    dgd = diffusion = m.zero
    for t in range(1, 11):
        dgd = m.Z @ dgd - 0.2 / t**0.7 * m.h(dgd)
        diffusion = m.Z @ (diffusion - 0.2 / t**0.7 * m.h(diffusion))
    methods = [{"type": name, "alpha": 0.2, "decay": 0.7} for name in ("dgd", "diffusion")]
    runs = study(
        methods=methods,
        problem=PROBLEM,
        topology=irregular(),
        engine=engine,
        stop={"iterations": 10, "error": 1e-9},
    ).runs
    np.testing.assert_allclose([iterates(run).ravel() for run in runs], [dgd, diffusion], atol=1e-14)
    Path("sub.py").write_text("from agents.methods import DGD\nclass Sub(DGD): pass")
    (heir,) = study(method=methods[0] | {"type": "sub.py:Sub"}, stop={"iterations": 10, "error": 1e-9}).runs
    assert runs[0].summary["floor"] is heir.summary["floor"] is None


@pytest.mark.parametrize(("base", "name"), [("DGD", "decay"), ("Diffusion", "decay"), ("DGD", "momentum")])
@pytest.mark.parametrize(
    "own",
    [
        "decay: float = 0.5",
        "decay = 0.5",
        "def decay(self): return 1",
        "def run(self, node): self.decay = 0.5; return super().run(node)",
    ],
)
def test_a_subclass_keeps_its_own_decay_or_momentum(one, base, name, own):
    own = own.replace("decay", name)
    Path("sub.py").write_text(f"from agents.methods import {base}\nclass Sub({base}):\n    {own}\n")
    assert one(method=DGD | {"type": "sub.py:Sub"}).nodes == one(method=DGD | {"type": base.lower()}).nodes


OWN = """
import numpy as np
from agents import Cost, Problem

class Spread(Cost):
    def __init__(self, points): self.points, self.samples, self.pull = points, len(points), 1.0
    def value(self, x): return self.pull * ((x - self.points) ** 2).sum() / 2
    def gradient(self, x, samples=None):
        some = self.points if samples is None else self.points[samples]
        return self.pull * self.samples * (x - some).mean(axis=0)
    def centre(self): return self.points.mean(axis=0)

class Own(Problem):
    def cost(self, node, n, rng): return Spread(1 + rng.standard_normal((4 + node, 2)))
"""


def own(old="", new=""):
    Path("own.py").write_text(OWN.replace(old, new))
    return {"type": "own.py:Own", "dimension": 2}


def test_a_users_cost_takes_minibatches(one):
    runs = [one(problem=own() | {"batch": 5}, engine=engine) for engine in ("simpy", "array")]
    np.testing.assert_allclose(*map(iterates, runs), atol=1e-14)
    assert runs[1].trace["gradients"][1].as_py() == pytest.approx(np.minimum(5 / np.arange(4, 10), 1).mean())
    for old, new, words in [
        ("x, samples=None):", "x):\n        samples = None", "needs their number"),
        ("self.samples * (x - some).mean", "(x - some).sum", "do not average"),
    ]:
        with pytest.raises(InputError, match=words):
            one(problem=own(old, new) | {"batch": 5})


def test_a_problems_own_batch_keeps_its_meaning(one):
    problem = own("(Problem):", "(Problem):\n    batch: int") | {"batch": 2}
    assert one(problem=problem).trace["gradients"][1].as_py() == 1


def test_a_users_cost_keeps_its_attributes_on_the_node(one):
    body = "node.cost.pull = 2\nnode.cost.extra = 1\n"
    body += "yield node.report(node.cost.gradient(node.cost.centre() + node.cost.extra))"
    np.testing.assert_allclose(iterates(one(method=program(body), problem=own()))[:, 0], 2 * np.arange(4, 10))
    with pytest.raises(InputError, match=r"node\.cost\.centre"):
        one(method=loop(EXCHANGE, "x = node.cost.centre()", REPORT), problem=own(), engine="array")
    assert (
        "no attribute 'centr'" in one(method=loop("node.cost.centr()", REPORT), problem=own()).summary["note"]
    )


def test_the_derivative_check_can_be_switched_off():
    wrong = "self.points) ** 2).sum() / 2", "self.points) ** 2).sum()"
    with pytest.raises(InputError, match="finite differences"):
        build(problem=own(*wrong))
    problem = own(wrong[0], wrong[1] + "\n    check_derivatives = False")
    assert "derivatives not checked" in build(problem=problem).objective.description


def shards(partition, sites="cabacc", topology=None):
    rows = (f"{k},{site},{k % 2}" for k, site in enumerate(sites, 1))
    Path("d.csv").write_text("\n".join(["u,site,y", *rows]))
    data = {"file": "d.csv", "partition": partition} | ({} if "column" in partition else {"drop": "site"})
    instance = build(
        topology=topology or cycle(3), problem={"type": "logistic", "regularization": 1, "data": data}
    )
    return [cost.U.ravel().tolist() for cost in instance.objective.local()]


def test_shards_by_sizes_and_by_a_column():
    assert shards({"sizes": [1, 0, 5]}) == [[1], [], [2, 3, 4, 5, 6]]
    assert shards({"column": "site"}) == [[2, 4], [3], [1, 5, 6]]
    assert shards({"column": 2}, [2, 2, 0, 0, 0, 2]) == [[3, 4, 5], [], [1, 2, 6]]
    Path("net.txt").write_text("c b\nb a\n")
    assert shards({"column": "site"}, topology={"file": "net.txt"}) == [[1, 5, 6], [3], [2, 4]]
    for partition, sites, words in [
        ({"sizes": [3, 3]}, "aabbcc", "2 sizes add up to 6, but there are 3 nodes"),
        ({"sizes": [3, 3, 3]}, "aabbcc", "6 training samples"),
        ({"column": "site"}, "aabbcd", "4 values for 3 nodes"),
        ({"column": "site"}, "aab?cc", "no value in this column"),
        ({"column": "place"}, "aabbcc", "unknown column"),
    ]:
        with pytest.raises(InputError, match=words):
            shards(partition, sites)
