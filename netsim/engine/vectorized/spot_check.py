"""Runs one node's own program beside the one that stands for all nodes, and compares their requests.

The probe in `choice.py` sees only a run's first iterations. This check catches a program that later mixes all
nodes' values by mistake, say by `np.linalg.norm(x)` in a branch that is taken only near the optimum.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from agents import Method
from agents.errors import Unsupported
from agents.node import Runner
from agents.payloads import Frozen
from agents.requests import Exchange, Report
from netsim.engine.runtime.diagnostics import ProgramFacts
from netsim.engine.runtime.exchange_result import ExchangeResult
from netsim.engine.runtime.metering import metered
from netsim.engine.runtime.neighbours import Neighbourhood, Stacks
from netsim.engine.runtime.programs import new_node, own_copy
from netsim.engine.runtime.work_counts import WorkCounts
from netsim.engine.vectorized.all_nodes import AllNodes
from netsim.engine.vectorized.routing import AllHeard
from netsim.instance import Instance
from netsim.network.weights import Weights

_DIFFERS = "a program that acts otherwise for one node than for all at once"


class SpotCheck:
    def __init__(
        self, method: Method, instance: Instance, all_nodes: AllNodes, seconds: Callable[[int], float]
    ) -> None:
        self._all = all_nodes
        n = len(instance.x0)
        id = self._id = int(instance.streams.rng("spot check").integers(n))
        cost = metered(instance.objective.local()[id], WorkCounts(), instance, [id], ProgramFacts())
        node = new_node(id, cost, instance, partial(seconds, id), all_nodes.constants)
        self._runner = Runner(node, own_copy(method).run)
        self._request: Any = None
        self._stacks = Stacks(instance.x0.shape[1])
        self.connect(instance.network.weights)

    def connect(self, weights: Weights) -> None:
        around = self._around = Neighbourhood(self._id, weights, self._stacks)
        around.current = self._runner.receivers
        self._heard = slice(*weights.topology.first_sender[self._id : self._id + 2].tolist())
        self._runner.connect(around.weight_of_each(), around.own_weight, around.receivers)

    def beside(self, resume_all: Callable[[Any], Any], reply: AllHeard | tuple[AllHeard, ...] | None) -> Any:
        """Resume both programs with this reply, compare them, and return the all-nodes program's request."""
        own_reply: object = None
        if isinstance(reply, tuple):
            own_reply = tuple(map(self._own_part, reply, self._request))
        elif reply:
            own_reply = self._own_part(reply, self._request)
        own, request = _next(self._runner.resume, own_reply), _next(resume_all, reply)
        if not self._agrees(own, request):
            raise Unsupported(_DIFFERS)
        if own is None:
            raise StopIteration
        self._request = own
        return request

    def _agrees(self, own: Any, of_all: Any) -> bool:
        """Compare two requests. A difference in the arrays that are sent shows in a later iterate."""
        kind = type(own)
        if kind is not type(of_all):
            return False
        if kind is Exchange:
            size = own.payload.packed_size if isinstance(own.payload, Frozen) else None
            return (own.kind, own.k, size) == (of_all.kind, of_all.k, of_all.payload.packed_size)
        if kind is Report:
            same_values = own.values.keys() == of_all.values.keys() and all(
                self._all.has_reported(name, self._id, value) for name, value in own.values.items()
            )
            return same_values and own.payload == of_all.payload[self._id].tobytes()
        if kind is tuple:
            return len(own) == len(of_all) and all(map(self._agrees, own, of_all))
        return bool(own == of_all)

    def _own_part(self, heard: AllHeard, request: Exchange) -> ExchangeResult:
        result = ExchangeResult()
        result.around, result.own, result.old = self._around, request.payload, ()
        result.arrays = [heard.rows[row].tobytes() for row in heard.row_of_each_sender[self._heard].tolist()]
        result.shape = heard.shape_of_one
        return result


def _next(resume: Callable[[Any], Any], reply: object) -> Any:
    """A program's next request, or None once it has returned."""
    try:
        return resume(reply)
    except StopIteration:
        return None
