"""What the observer measures of rows: their error, and the columns of the trace."""

from collections.abc import Sequence

import numpy as np

from agents import Vector
from agents.vectors import inner
from netsim import limits
from netsim.engine.ledger import Totals
from netsim.engine.rows import Row
from netsim.instance import Instance
from netsim.records import Floats, Integers, Trace, column_for
from netsim.units import TICKS_PER_SECOND


class Batch:
    """Some rows' iterates, and what is measured of every one."""

    def __init__(self, rows: list[Row], first: int, instance: Instance) -> None:
        self.rows, self.first, self.X = rows, first, np.array([row.x for row in rows])
        self.time = np.array([row.time for row in rows]) / TICKS_PER_SECOND
        count, n, p = self.X.shape
        # With nodes first, sums over them run along long rows, which NumPy does several times faster.
        centred = self._centred = self.X.transpose(1, 0, 2).copy().reshape(n, count * p)
        mean = centred.sum(axis=0) / n
        centred -= mean
        self.consensus = np.einsum("ij,ij->j", centred, centred).reshape(count, p).sum(axis=1) / n
        self.mean, optimum = mean.reshape(count, p), instance.objective.optimum
        origin = np.zeros(p) if optimum is None else optimum
        offset = self.mean - origin
        self.distance = (self.consensus + inner(offset, offset)) / (origin @ origin or 1)
        """The error; or with no x*, the same from 0, which still tells divergence."""
        self.error = np.full(count, np.nan) if optimum is None else self.distance

    def some(self, which: Integers) -> tuple[Vector, Vector]:
        """These rows' iterates; and the same less their means, as one row a node."""
        count, n, p = self.X.shape
        if len(which) == count:
            return self.X, self._centred
        return self.X[which], self._centred.reshape(n, -1, p)[:, which].reshape(n, -1)


class Measures:
    def __init__(self, instance: Instance, asked: Sequence[str]) -> None:
        self._instance, self._objective, self._asked = instance, instance.objective, asked
        self._costs = instance.objective.stacked()
        self._columns: dict[tuple[str, str], str] = {}
        """By who gives a value, and under what name."""
        self.latest: dict[str, float] = {}
        """The last value of each of those columns."""
        self.failure = ""
        """Why the problem's metrics first failed."""

    def trace(self, batch: Batch, totals: Totals, which: Integers) -> Trace:
        rows, means = [batch.rows[place] for place in which.tolist()], batch.mean[which]
        cost = self._objective.value(means)
        return Trace(
            iteration=batch.first + which,
            time=batch.time[which],
            exchanges=totals.exchanges[which],
            messages=totals.messages[which],
            bytes=totals.bytes[which],
            gradients=np.array([row.gradients for row in rows], float),
            hessians=np.array([row.hessians for row in rows], float),
            error=batch.error[which],
            cost=cost,
            penalized=self._penalized(*batch.some(which), rows),
            consensus=batch.consensus[which],
            more={"gap": cost - self._objective.least_value} | self._more(means, rows),
        )

    def _more(self, means: Vector, rows: list[Row]) -> dict[str, Floats]:
        objective, more = self._objective, {}
        if "gradient_norm" in self._asked:
            more["gradient_norm"] = np.array([objective.gradient_norm(x) for x in means])
        named = {"problem": map(self._of_the_problem, means) if objective.metrics else ()}
        for source, each_row in (named | {"node": [row.reported for row in rows]}).items():
            for place, values in enumerate(each_row):
                for name, value in values.items():
                    if (source, name) not in self._columns:
                        limits.METRICS.check(len(self._columns) + 1)
                        self._columns[source, name] = column_for(
                            name, source, [*self._columns.values(), *more]
                        )
                    if (column := self._columns[source, name]) not in more:
                        more[column] = np.full(len(rows), np.nan)
                    more[column][place] = self.latest[column] = value
        return more

    def _of_the_problem(self, x: Vector) -> dict[str, float]:
        """Measuring never fails a run."""
        try:
            return self._objective.metrics(x) if self._objective.metrics else {}
        except Exception as error:
            self.failure = self.failure or f"{type(error).__name__}: {error}"
            return {}

    def _penalized(self, X: Vector, centred: Vector, rows: list[Row]) -> Floats:
        """F(y), with each node's cost under the α that it used."""
        network = self._instance.network
        if rows[0].alpha is None or not network.has_penalized_cost:
            return np.full(len(X), np.nan)
        pulled = network.weights.laplacian @ centred
        disagreement = np.einsum("ij,ij->j", centred, pulled).reshape(len(X), -1).sum(axis=1)
        weights = np.array([row.alpha for row in rows], dtype=float).reshape(len(X), -1)
        values = self._costs.value(X)
        if self._objective.nonsmooth:
            values = values + self._costs.nonsmooth(X)
        penalized: Floats = disagreement / 2 + (weights * values).sum(axis=1)
        return penalized
