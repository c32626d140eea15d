"""Everything about one run but its method: a scenario once sweeps and choices are settled."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from agents import Problem, Vector
from agents.method import parameters
from netsim import limits, plugins, units
from netsim.errors import InputError, Mistakes, prefixed, under
from netsim.files.matrices import read_matrix
from netsim.instance import Instance
from netsim.network.network import NetworkSpec
from netsim.plugins.parameters import read_parameters
from netsim.problem.consensus import ConsensusSpec
from netsim.problem.custom import Custom, Options
from netsim.problem.objective import Objective
from netsim.problem.quadratic import QuadraticSpec
from netsim.problem.regression import LeastSquaresSpec, LogisticSpec, SoftmaxSpec
from netsim.spec import Bytes, Count, MatrixFile, Positive, Seconds, Spec, as_list, lookup, one_of, word
from netsim.streams import Streams

Problems = QuadraticSpec | LogisticSpec | LeastSquaresSpec | SoftmaxSpec | ConsensusSpec
_built_in: Any = one_of("problem", Problems).func


def _problem(value: object, info: ValidationInfo) -> object:
    if not (isinstance(value, dict) and plugins.is_reference(reference := lookup(value, "type"))):
        return _built_in(value, info)
    inputs: Any = info.context
    with under("type"):
        cls, twin = (plugins.load(reference, Problem, inputs, copy) for copy in (0, 1))
    given = {key: item for key, item in value.items() if key.casefold() != "type"}
    general = Options.model_fields.keys() - map(str.casefold, parameters(cls))
    options = {key: given.pop(key) for key in list(given) if key.casefold() in general}
    return Custom(cls, twin, read_parameters(cls, given, inputs), Options.read(options, inputs))


class Stop(Spec):
    """The first one met ends the run."""

    iterations: Annotated[int, Field(ge=0, lt=2**31 - 1)] = 100_000
    exchanges: Count | None = None
    time: Seconds | None = None
    error: Positive | None = None
    bytes: Annotated[Bytes, Field(ge=1)] | None = None


_Metrics = Literal["gradient_norm", "gap", "test_loss", "accuracy"]
_Metric = Annotated[_Metrics, BeforeValidator(word("metric", _Metrics))]
"""Only the first has to be asked for."""


class Log(Spec):
    messages: bool | None = None
    payloads: bool = False
    every: Count = 1
    metrics: Annotated[list[_Metric], BeforeValidator(as_list)] = Field(default_factory=list)


class Normal(Spec):
    """Independent normal entries with this standard deviation."""

    normal: Positive


def _numbers(value: object) -> Any:
    return [_numbers(item) for item in value] if isinstance(value, list) else float(units.number(value))


_Start = float | list[float] | list[list[float]] | Normal | MatrixFile


def _start(value: object) -> object:
    try:
        if np.ndim(numbers := _numbers(value)) <= 2:
            return numbers
    except InputError:
        raise
    except ValueError:
        pass
    raise InputError("must be a number, a vector, or one vector for each node, all of one length")


class Setting(Spec):
    seed: Annotated[int, Field(ge=0)] = 0
    network: NetworkSpec
    problem: Annotated[Problems | Any, BeforeValidator(_problem)]
    x0: Annotated[_Start, one_of("x0", Normal | MatrixFile, _start)] = 0.0
    stop: Stop = Field(default_factory=Stop)
    log: Log = Field(default_factory=Log)

    @model_validator(mode="after")
    def _start_apart_for_consensus(self) -> Self:
        if isinstance(self.problem, ConsensusSpec) and "x0" not in self.model_fields_set:
            return self.model_copy(update={"x0": Normal(normal=1)})
        return self

    def build(self, trial: int) -> Instance:
        streams, notes = Streams(self.seed, trial), list[str]()
        with np.errstate(all="ignore"), Mistakes() as mistakes:
            with under("network", "topology"):
                topology = self.network.topology.build(streams.rng("topology"), notes)
            with mistakes.gathered(), under("network"):
                network = self.network.build(topology, streams, notes)
            if isinstance(self.problem, ConsensusSpec):
                x0 = self._starts((topology.n, self.problem.dimension), streams, notes)
                objective = self.problem.build(x0)
            else:
                with under("problem"):
                    objective = self.problem.build(topology.names, streams, notes)
                x0 = self._starts((topology.n, objective.dimension), streams, notes)
        self._insist_on_measures(objective)
        if objective.optimum is not None and not objective.optimum.any():
            notes.append("x* = 0, so `error` is absolute: the mean of ‖x_i‖², not divided by ‖x*‖²")
        return Instance(network, objective, x0, streams, notes)

    def _insist_on_measures(self, objective: Objective) -> None:
        if objective.optimum is None and self.stop.error:
            raise InputError(
                "needs x*, and the problem has optimum: none; stop by iterations, bytes or time",
                ("stop", "error"),
            )
        asked = set(self.log.metrics) - {"gradient_norm", "gap"}
        known = objective.metrics(np.zeros(objective.dimension)) if asked and objective.metrics else {}
        for name in sorted(asked - known.keys()):
            remedy = "data.test" + (", and labels that are classes" if name == "accuracy" else "")
            raise InputError(f"{name} needs {remedy}", ("log", "metrics"))

    @under("x0")
    def _starts(self, shape: tuple[int, int], streams: Streams, notes: list[str]) -> Vector:
        limits.CELLS.check(shape[0] * shape[1])
        if isinstance(self.x0, Normal):
            return self.x0.normal * streams.rng("x0").standard_normal(shape)
        if isinstance(self.x0, MatrixFile):
            with under("file"), prefixed(self.x0.file.name):
                given = read_matrix(self.x0.file, notes, False, self.x0.variable, **self.x0.dialect()).values
        else:
            given = np.array(self.x0)
        if not isinstance(given, np.ndarray) or given.shape not in ((), shape[1:], (1, shape[1]), shape):
            raise InputError(
                f"has shape {given.shape}; give a number, {shape[1]} numbers, or {shape[0]} such rows"
            )
        return np.broadcast_to(given, shape).copy()
