"""The one order of settings, by which both tuning and `--best` choose."""

import math
from collections.abc import Collection, Sequence
from statistics import median
from typing import NamedTuple

from netsim.records import Spent


class Merit(NamedTuple):
    """Of a setting over its trials. The least is the best."""

    misses: int
    cost: float
    """The median over the trials that reached the target."""
    broken: int
    """How many trials diverged or failed."""
    final: float
    """The median of the last error, or with no x*, of the last `cost`."""
    failed: int
    haste: float
    """Of two that diverge, the one that lasts longer is nearer to one that does not."""
    height: float
    """And of two that last equally long, the one that ends lower."""


def fair_axis(sizes: Collection[set[float]]) -> str:
    """What runs are compared by, unless the user says, from the sizes of messages on each problem.

    Exchanges mislead once those differ.
    """
    most = max(map(len, sizes), default=0)
    return {0: "iterations", 1: "exchanges"}.get(most, "bytes")


def merit(trials: Sequence[Spent], axis: str, measure: str) -> Merit:
    paid = [spent.on(axis) for spent in trials if spent.reached]
    broken = [spent for spent in trials if spent.status in ("diverged", "failed")]
    return Merit(
        misses=len(trials) - len(paid),
        cost=median(paid) if paid else math.inf,
        broken=len(broken),
        final=median(
            [spent.on(measure) for spent in trials if spent not in broken] + [math.inf] * len(broken)
        ),
        failed=sum(spent.status == "failed" for spent in broken),
        haste=-sum(spent.iterations for spent in broken),
        height=max((spent.on(measure) for spent in broken), default=0),
    )
