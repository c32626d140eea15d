"""The search alone, on made-up landscapes whose best is known."""

import itertools
import math
from typing import Annotated

import numpy as np
import pytest
from annotated_types import Ge, Gt, Le, Lt

from agents.method import Positive
from netsim.records import Spent
from netsim.results.merit import Ranking
from netsim.runs.search import Search
from netsim.scenario.ranges import read_range

BUDGET = 20_000


def search(cost, hints=(Positive,), trials=(0,), given="tune"):
    """`cost(trial, *values)` is the exchanges to an error of 1e-8, or None to diverge."""
    ranges = [read_range(given, hint, float) for hint in hints]
    steps, tries, results = (
        Search(ranges, trials, Ranking("exchanges", "error"), np.random.default_rng(0)).run(),
        [],
        None,
    )
    while True:
        try:
            batch = steps.send(results)
        except StopIteration as end:
            return end.value, tries
        results = []
        for request in batch:
            needed = cost(request.trial, *request.values)
            if needed is None:
                status, count, error = "diverged", 10, 1e12 * math.prod(request.values)
            else:
                count = min(math.ceil(needed), BUDGET, *request.cut.values())
                status = "converged" if count >= needed else "completed" if count == BUDGET else "cut"
                error = 1e-8 ** (count / needed)
            row = {"status": status, "iterations": count, "exchanges": count, "error": error}
            results.append(Spent.of(row, status == "converged"))
        tries += zip(batch, results, strict=True)


def valley(best, least=900):
    return lambda _, value: least * max(value / best, best / value)


@pytest.mark.parametrize("best", [3e-12, 2e-5, 0.7, 4e3, 6e9])
@pytest.mark.parametrize("least", [5, 900])
def test_it_needs_no_range_and_the_best_is_not_at_an_edge(best, least):
    (found,), tries = search(valley(best, least))
    values = [request.values[0] for request, _ in tries]
    assert abs(math.log(found / best)) < 0.1 and min(values) < found < max(values)


@pytest.mark.parametrize("cliff", [1e-9, 0.015, 30])
def test_it_goes_to_the_brink_of_divergence(cliff):
    (found,), _ = search(lambda _, alpha: None if alpha > cliff else 1500 * cliff / alpha)
    assert cliff / 1.11 < found <= cliff


def test_no_try_outspends_a_setting_that_has_arrived():
    _, tries = search(valley(0.37))
    arrivals = [place for place, (_, spent) in enumerate(tries) if spent.reached]
    for place, (_, spent) in enumerate(tries[arrivals[0] + 1 :], arrivals[0] + 1):
        assert spent.exchanges <= min(tries[k][1].exchanges for k in arrivals if k < place)
    assert any(spent.status == "cut" for _, spent in tries[arrivals[0] :])


def test_a_setting_that_arrives_in_more_trials_wins():
    def cost(trial, alpha):
        """One trial of five diverges from a third of the others' step on, but only late."""
        if alpha > 0.1:
            return None
        return 1e9 if trial == 3 and alpha > 0.03 else 30 / alpha

    (found,), _ = search(cost, trials=range(5))
    assert 0.027 < found <= 0.03


def test_the_median_counts_though_one_trial_gets_dearer():
    (found,), _ = search(lambda trial, c: valley(20 if trial == 2 else 1, 300)(0, c), trials=range(3))
    assert found == 1


@pytest.mark.parametrize("slope", [0, 1, -1, 0.5])
def test_two_parameters_along_a_slanted_valley(slope):
    def cost(_, a, b):
        u, v = math.log(a / 0.02), math.log(b / 300)
        return 700 * (1 + 4 * (u - slope * v) ** 2 + v**2 / 4)

    found, _ = search(cost, [Positive, Positive])
    assert cost(0, *found) < 1.03 * 700


def test_four_parameters_begin_with_a_seeded_draw():
    def cost(_, *values):
        return 200 * (1 + sum(math.log(value / 10**k) ** 2 for k, value in enumerate(values)))

    (found, tries), (_, again) = (search(cost, [Positive] * 4) for _ in "ab")
    assert found == (1, 10, 100, 1000) and tries == again and len(tries) < 9**4 / 10


@pytest.mark.parametrize(
    ("hint", "best", "expected"),
    [
        (Annotated[float, Gt(0), Le(1)], 5, 1),
        (Annotated[float, Gt(0), Lt(1)], 5, 0.999),
        (Annotated[float, Gt(0), Lt(1)], 0.97, 0.97),
        (Annotated[float, Ge(2)], 0.1, 2),
        (Annotated[Positive, Le(0.01)] | None, 0.001, 0.001),
        (Annotated[int, Ge(0), Le(10_000)], 6, 6),
        (Annotated[int, Ge(1), Le(3)], 6, 3),
    ],
)
def test_declared_bounds_hold(hint, best, expected):
    (found,), tries = search(lambda _, value: 9000 * (1 + abs(value - best) / (value + best)), [hint])
    assert found == pytest.approx(expected, rel=0.03 if expected == 0.001 else 0.003)
    from pydantic import TypeAdapter

    assert all(TypeAdapter(hint).validate_python(request.values[0], strict=True) >= 0 for request, _ in tries)


@pytest.mark.parametrize(("low", "high"), list(itertools.combinations([1e-7, 0.36, 0.38, 50], 2)))
def test_a_given_range_holds(low, high):
    (found,), tries = search(valley(0.37, 5), given={"tune": [low, high]})
    assert all(low <= request.values[0] <= high for request, _ in tries)
    assert found == pytest.approx(min(max(0.37, low), high), rel=0.06)


@pytest.mark.parametrize("given", ["tune", {"tune": [0.5, 0.999]}])
def test_it_finds_a_momentum_close_to_one_with_no_declared_bound(given):
    def cost(_, beta):
        return None if beta >= 1 else valley(0.02, 200)(0, 1 - beta)

    assert search(cost, [float], given=given)[0] == (pytest.approx(0.98, abs=0.002),)
