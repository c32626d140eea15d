"""A user's function in `log.metrics`: what it is given, and what it may return."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from agents import Vector
from netsim import plugins
from netsim.errors import InputError, shown
from netsim.spec import Inputs


@dataclass(frozen=True)
class State:
    """The network at one row of the trace. Its arrays are read-only."""

    x: Vector
    """The iterates, one row a node."""
    iteration: int
    time: float
    optimum: Vector | None
    """x*, or None under `optimum: none`."""

    @classmethod
    def of(cls, x: Vector, iteration: int, time: float, optimum: Vector | None) -> Self:
        return cls(_read_only(x), iteration, time, None if optimum is None else _read_only(optimum))


def _read_only(array: Vector) -> Vector:
    return np.ndarray(array.shape, float, array.tobytes())


class MetricFailure(InputError):
    """A function raised an exception at this row, or returned something that is no number."""

    def __init__(self, metric: "Metric", row: int, cause: str, raised: bool) -> None:
        super().__init__(f"the metric {metric.name}, iteration {row}: {cause}")
        self.row = row
        self.raised = raised


@dataclass(frozen=True)
class Metric:
    name: str
    function: Callable[[State], Any] = field(repr=False)

    @classmethod
    def load(cls, reference: str, inputs: Inputs) -> Self:
        """The function that `file.py:name` names."""
        name = reference.rpartition(":")[2]
        function = plugins.load_member(reference, "function", inspect.isfunction, inputs, key="metrics")
        if inspect.isclass(function) or not callable(function):
            raise InputError(f"{name} must be a function, as in `def {name}(state):`")
        try:
            inspect.signature(function).bind(None)
        except TypeError:
            raise InputError(
                f"{name} must take one argument, which has x, iteration, time and optimum; "
                f"it takes {inspect.signature(function)}"
            ) from None
        return cls(name, function)

    def values(self, state: State) -> dict[str, float]:
        """By the names that the function gives them. Raises `MetricFailure`."""
        try:
            result = self.function(state)
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}\n{plugins.users_traceback(error)}"
            raise MetricFailure(self, state.iteration, cause, raised=True) from None
        named = result if isinstance(result, Mapping) else {self.name: result}
        for value in named.values():
            if not _is_number(value):
                found = f"shape {value.shape}" if getattr(value, "shape", ()) else shown(value)
                cause = f"it must return one real number, or a dict of names and numbers; not {found}"
                raise MetricFailure(self, state.iteration, cause, raised=False)
        return {str(name): float(value) for name, value in named.items()}


def _is_number(value: Any) -> bool:
    return (
        not isinstance(value, list | tuple) and not np.ndim(value) and np.asarray(value).dtype.kind in "fiub"
    )
